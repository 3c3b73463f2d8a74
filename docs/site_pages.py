"""MkDocs hooks for what the site takes from outside docs/: the README, plots and docstrings.

The pages link as the repository does, so that they also read well without the site.
"""

import importlib
import inspect
import json
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
MODULES = ["symtn", "symtn.models", "symtn.algorithms", "symtn.testing"]
RELEASED = json.loads((ROOT / "tests" / "data" / "interface.json").read_text())
PREAMBLE = """The examples assume:

```python
import numpy as np

import symtn as st
from symtn import testing
from symtn.algorithms import *
```
"""


def on_files(files, config):
    for source, name in ("README.md", "index.md"), ("CHANGELOG.md", "CHANGELOG.md"):
        content = (ROOT / source).read_text().replace("](docs/", "](")
        files.append(File.generated(config, name, content=content))
    for path in [*ROOT.glob("examples/*/*.png"), ROOT / "LICENSE", ROOT / "CITATION.cff"]:
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))
    for module in MODULES:
        files.append(File.generated(config, f"reference/{module}.md", content=reference(module)))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("../examples/", "examples/").replace("../README.md", "index.md")


def reference(path):
    module, page = importlib.import_module(path), [f"# `{path}`", PREAMBLE]
    for name in sorted(module.__all__, key=str.lower):
        value = getattr(module, name)
        if inspect.isclass(value) or inspect.isroutine(value):
            members = [key.split(".")[-1] for key in RELEASED if key.startswith(f"{path}.{name}.")]
            # The folder algorithms/ lies beside symtn/, and is installed inside it.
            source = re.sub(r"^symtn\.(?=algorithms)", "", value.__module__)
            options = {"members": members, "inherited_members": name.endswith("Boundary")}
            page.append(f"::: {source}.{name}\n    options: {json.dumps(options)}")
    return "\n\n".join(page)
