"""Declares the one compiled module. Without a C compiler, symtn moves blocks with NumPy."""

from setuptools import Extension, setup

setup(ext_modules=[Extension("symtn._blocks", ["symtn/_blocks.c"], optional=True)])
