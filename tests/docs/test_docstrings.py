"""The examples in the docstrings of the installed package give the output that they show."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

import koopdde

PACKAGE = Path(koopdde.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(import_module(name), optionflags=flags, verbose=False)
    assert result.attempted > 0
    assert result.failed == 0
