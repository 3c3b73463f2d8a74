"""Symmetric tensor networks. The public names are listed in ``__init__.pyi``."""

import importlib
import pkgutil

import lazy_loader
import wrapt

__version__ = "0.1.0"

# Lets Python started in a checkout find the installed `symtn.algorithms` and compiled kernel.
__path__ = pkgutil.extend_path(__path__, __name__)

# TensorNetwork takes half a second to import, which `symtn --help` should not pay. So names load
# on first use, and the backend registers itself whenever TensorNetwork is there.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
wrapt.register_post_import_hook(
    lambda _: importlib.import_module("symtn.network.backend"), "tensornetwork"
)
