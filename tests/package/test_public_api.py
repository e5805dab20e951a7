"""Every public name and signature is a promise, and public_api.txt lists them.

After adding one on purpose, run this file as a script to write the list again.
"""

import dataclasses
import inspect
import re
import sys
from pathlib import Path
from types import ModuleType

import koopdde

PINNED = Path(__file__).with_name("public_api.txt")


def is_ours(value):
    return getattr(value, "__module__", "").startswith("koopdde")


def signature(function):
    """Without the annotations, which may change."""
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and not p.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def classes_in(annotation, owner):
    """Our classes that an annotation of `owner` names: users get hold of their objects."""
    scope = vars(sys.modules[owner.__module__])
    named = [scope.get(word) for word in re.findall(r"\w+", str(annotation))]
    return [c for c in [annotation, *named] if inspect.isclass(c) and is_ours(c)]


def members(cls):
    """The public members that `cls` does not inherit from a library, with what each gives."""
    for base in filter(is_ours, cls.__mro__):
        if dataclasses.is_dataclass(base) or issubclass(base, tuple):
            for name, annotation in inspect.get_annotations(base).items():
                yield name, "", classes_in(annotation, base)
        for name, member in vars(base).items():
            function = getattr(member, "fget", None) or getattr(member, "func", None)
            call = ""
            if function is None and inspect.isroutine(member) and is_ours(getattr(cls, name)):
                function = getattr(cls, name)
                call = signature(function)
            if function is not None:
                yield name, call, classes_in(function.__annotations__.get("return"), function)


def exported(module):
    for name in module.__all__:
        value = getattr(module, name)
        if isinstance(value, ModuleType):
            yield from exported(value)
        else:
            yield f"{module.__name__}.{name}", value


def public_api():
    lines, classes = set(), []
    for name, value in exported(koopdde):
        if inspect.isclass(value):
            classes.append(value)
            lines.add(name + ("" if issubclass(value, Exception) else signature(value)))
        else:
            classes += classes_in(value.__annotations__.get("return"), value)
            lines.add(name + signature(value))
    for cls in classes:
        for name, call, results in members(cls):
            if not name.startswith("_"):
                lines.add(f"{cls.__name__}.{name}{call}")
                classes += [result for result in results if result not in classes]
    return sorted(lines)


def test_names_and_signatures_are_as_promised():
    assert public_api() == PINNED.read_text(encoding="utf-8").splitlines()


def test_nothing_else_looks_public():
    for module in (koopdde, koopdde.datasets, koopdde.plot, koopdde.systems):
        assert {name for name in dir(module) if not name.startswith("_")} == set(module.__all__)


def test_every_public_name_has_a_docstring():
    assert [name for name, value in exported(koopdde) if not value.__doc__] == []


if __name__ == "__main__":
    PINNED.write_text("\n".join(public_api()) + "\n", encoding="utf-8")
