"""Each public name's docstring gives its arguments, its result and an example that runs."""

import doctest
import inspect
import re

import numpy as np
import pytest
from support import listed_members

import symtn as st
from symtn import algorithms, testing

PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in (st, st.models, algorithms, testing)
    for name in module.__all__
    if inspect.isclass(value := getattr(module, name)) or inspect.isroutine(value)
}
PUBLIC |= {
    method.__qualname__: method
    for value in PUBLIC.values()
    for name in listed_members().get(value.__name__, [[]])[0]
    for method in [getattr(value, name)]
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {key: getattr(algorithms, key) for key in algorithms.__all__}
    names |= {"np": np, "st": st, "testing": testing}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isroutine(PUBLIC[name])])
def test_a_function_lists_its_arguments_and_its_result(name):
    text, signature = inspect.getdoc(PUBLIC[name]), inspect.signature(PUBLIC[name])
    arguments = text.partition("Args:")[2].split("\n\n")[0]
    assert re.findall(r"^    \**(\w+):", arguments, re.MULTILINE) == [
        name for name in signature.parameters if name != "self"
    ]
    assert "Returns:" in text or "None" in str(signature.return_annotation)
