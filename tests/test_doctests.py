"""Everything public has a full docstring, and every example in a docstring runs as it stands."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import natica

ROOT = Path(natica.__file__).parents[1]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted(ROOT.glob("natica/**/*.py"))
    if ">>> " in path.read_text()
]


@pytest.mark.slow
@pytest.mark.parametrize("name", MODULES)
def test_the_examples_are_true(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(import_module(name), verbose=False)
    assert tried and not failed


PACKAGES = [
    "natica",
    "natica.methods",
    "natica.interfaces",
    "natica.workflows",
    "natica.engine",
    "natica.plotting",
]
ALONE = re.findall(r"\w+", (ROOT / "docs/interfaces.md").read_text().split("\n## ")[0])
PUBLIC = [
    (package, name)
    for package in PACKAGES
    for name in import_module(package).__all__
    if name not in ("__version__", "plotting")
]


@pytest.mark.parametrize(("package", "name"), PUBLIC)
def test_everything_public_describes_its_parameters_and_has_an_example(package, name):
    thing = getattr(import_module(package), name)
    text = inspect.cleandoc(thing.__doc__)
    # An interface that takes only other steps' work files cannot be shown alone.
    if not hasattr(thing, "input_spec") or name in ALONE:
        assert "Examples\n--------\n>>> " in text
    section = re.search(r"^Parameters\n-+\n(.*?)\n\n", f"{text}\n\n", re.DOTALL | re.MULTILINE)
    entries = re.findall(r"^(\S.*)\n    \S", section[1], re.MULTILINE) if section else []
    described = {one.lstrip("*") for entry in entries for one in entry.split(", ")}
    if hasattr(thing, "input_spec"):
        expected = set(thing.input_spec().get()) - {"implementation"}
    elif thing is natica.Settings:
        expected = {"options"}  # docs/options.md is their reference
    else:
        expected = set(inspect.signature(thing).parameters)
    assert described == expected
