"""What is public is kept for good. To add to it: ``python tests/test_public_api.py``."""

import importlib
import inspect
import re
from functools import cached_property
from pathlib import Path

import pytest

PACKAGES = ("dynsys", "plants", "schemes", "discrete", "windfarm")
PINNED = Path(__file__).with_name("public_api.txt")


def ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in PACKAGES


def exported(name):
    module = importlib.import_module(name)
    for key in sorted(module.__all__):
        thing = getattr(module, key)
        yield from (
            exported(f"{name}.{key}") if inspect.ismodule(thing) else [(f"{name}.{key}", thing)]
        )


EXPORTED = dict(item for package in PACKAGES for item in exported(package))


def members(kind):
    """Those that it does not inherit from another public class."""
    public = [
        base for base in kind.__mro__[1:] if any(base is thing for thing in EXPORTED.values())
    ]
    for key in dir(kind):
        owner = next((base for base in kind.__mro__ if key in vars(base)), None)
        if key[0] != "_" and ours(owner) and not any(issubclass(base, owner) for base in public):
            member = getattr(kind, key)
            if inspect.isroutine(member) or isinstance(member, property | cached_property):
                yield key, member


def everything():
    for name, thing in EXPORTED.items():
        yield name, thing
        if inspect.isclass(thing):
            yield from ((f"{name}.{key}", member) for key, member in members(thing))


def parameters(thing):
    """Results are built by the toolkit, so their constructors are not public."""
    if inspect.isclass(thing) and (not ours(thing.__init__) or name_of(thing) in BUILT_FOR_YOU):
        return None
    if not callable(thing) or isinstance(thing, cached_property):
        return None
    return [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]


def name_of(thing):
    return "Result" if hasattr(thing, "_to_dataset") else thing.__name__


BUILT_FOR_YOU = {"Result", "System", "Dither", "Trial", "Agents", "Value", "Constants"}


def line(name, thing):
    if (given := parameters(thing)) is None:
        fields = [key for key in getattr(thing, "__dataclass_fields__", ()) if key[0] != "_"]
        return f"{name}: {' '.join(fields)}" if fields else name
    return name + str(inspect.Signature([p.replace(annotation=p.empty) for p in given]))


def test_names_and_signatures_are_as_pinned():
    assert [line(*item) for item in everything()] == PINNED.read_text("utf-8").splitlines()


def test_every_public_argument_is_documented():
    missing = []
    for name, thing in everything():
        text = inspect.getdoc(thing) or ""
        if name.rpartition(".")[2] == "update" and name != "discrete.Algorithm.update":
            continue  # its arguments are the states of the class's equations
        missing += [name] if not text else []
        for parameter in parameters(thing) or ():
            if not re.search(rf"^([\w*]+, )*\**{parameter.name}\b(,| :|$)", text, re.MULTILINE):
                missing.append(f"{name}({parameter.name})")
    assert not missing


@pytest.mark.parametrize("package", PACKAGES)
def test_the_reference_lists_every_name(package):
    page = (Path(__file__).parents[1] / "docs/api" / f"{package}.md").read_text("utf-8")
    assert set(re.findall(r"::: \w+\.(\w+)", page)) == set(importlib.import_module(package).__all__)


def test_every_class_has_a_readable_repr():
    classes = {name: thing for name, thing in EXPORTED.items() if inspect.isclass(thing)}
    assert not [
        name
        for name, kind in classes.items()
        if kind.__repr__ is object.__repr__ and not inspect.isabstract(kind)
    ]


if __name__ == "__main__":
    PINNED.write_text("".join(line(*item) + "\n" for item in everything()), "utf-8")
