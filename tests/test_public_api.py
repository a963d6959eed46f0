"""What is public is kept for good. To pin additions too: ``python tests/test_public_api.py``."""

import ast
import importlib
import inspect
import re
import sys
import textwrap
import typing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pytest

PACKAGES = ("dynsys", "plants", "schemes", "discrete", "windfarm")
PINNED = Path(__file__).with_name("public_api.txt")
MAX_BARE_ANY = 25


def ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in PACKAGES


def is_public(name):
    return name[0] != "_" and name != "spec"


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
        if is_public(key) and ours(owner) and not any(issubclass(base, owner) for base in public):
            member = getattr(kind, key)
            if inspect.isroutine(member) or isinstance(member, property | cached_property):
                yield key, member


def everything(exports=EXPORTED):
    for name, thing in exports.items():
        yield name, thing
        if inspect.isclass(thing):
            yield from ((f"{name}.{key}", member) for key, member in members(thing))


def is_hook(name, exports):
    """Whether it is an algorithm's own version of a method of `discrete.Algorithm`.

    The runner calls these, and the arguments of ``update`` are the algorithm's states. Pinned, they
    would forbid any other way of writing the same iteration.
    """
    owner, _, member = name.rpartition(".")
    kind, base = exports.get(owner), EXPORTED["discrete.Algorithm"]
    is_algorithm = inspect.isclass(kind) and issubclass(kind, base) and kind is not base
    return is_algorithm and hasattr(base, member)


def lines_to_pin(exports):
    return [line(name, thing) for name, thing in everything(exports) if not is_hook(name, exports)]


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
    if parameters(thing) is None:
        fields = list(filter(is_public, getattr(thing, "__dataclass_fields__", ())))
        return f"{name}: {' '.join(fields)}" if fields else name
    return name + signature_text(thing)


def signature_text(thing):
    given = inspect.signature(thing).parameters.values()
    return str(
        inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name != "self"])
    )


def split(pinned):
    """The name in a line, and the rest: a signature, a colon and fields, or nothing."""
    return re.fullmatch(r"([\w.]+)(.*)", pinned).groups()


def arguments(signature):
    """For each argument in the text of a signature: its kind and position, and its default."""
    parsable = re.sub(r"=(<.*?>)", lambda match: f"={match[1]!r}", signature)
    tree = ast.parse(f"def f{parsable}: pass").body[0].args
    positional = [*tree.posonlyargs, *tree.args]
    defaults = [None] * (len(positional) - len(tree.defaults)) + tree.defaults
    found = {}
    for position, (argument, default) in enumerate(zip(positional, defaults, strict=True)):
        kind = "positional only" if argument in tree.posonlyargs else "positional"
        found[argument.arg] = f"{kind} {position}", default and ast.unparse(default)
    for argument, default in zip(tree.kwonlyargs, tree.kw_defaults, strict=True):
        found[argument.arg] = "keyword only", default and ast.unparse(default)
    if tree.vararg:
        found["*"] = f"positional from {len(positional)}", "()"
    if tree.kwarg:
        found["**"] = "other keywords", "{}"
    return found


def breaches(pinned, exports):
    """Why a program written against this line may no longer work."""
    name, rest = split(pinned)
    owner, _, member = name.rpartition(".")
    if name in exports:
        thing = exports[name]
    elif owner in exports and hasattr(exports[owner], member):
        thing = getattr(exports[owner], member)
    else:
        return [f"{name} is gone"]
    if not rest.startswith("("):
        if inspect.isfunction(thing) or inspect.ismethod(thing):
            return [f"{name} must now be called"]
        present = {*getattr(thing, "__dataclass_fields__", ()), *dir(thing)}
        return [f"{name}.{field} is gone" for field in rest[1:].split() if field not in present]
    if not callable(thing):
        return [f"{name} can no longer be called"]
    old, new = arguments(rest), arguments(signature_text(thing))
    found = [f"{name} now requires {key}" for key in new if key not in old and not new[key][1]]
    for key, (place, default) in old.items():
        if key not in new:
            found.append(f"{name} no longer takes {key}")
        elif new[key][0] != place:
            found.append(f"{name} takes {key} as {new[key][0]}, not {place}")
        elif default and new[key][1] != default:
            found.append(f"{name} has {key}={new[key][1]}, not {default}")
    return found


def extended(pinned, current):
    """Lines that still hold, with the names, arguments and fields that have been added."""
    rests = dict(map(split, pinned))
    for name, new in map(split, current):
        old = rests.get(name, "")
        if not old or old[0] == new[:1] == "(":
            rests[name] = new
        elif old[0] == new[:1] == ":":
            rests[name] = " ".join(dict.fromkeys([*old.split(), *new.split()]))
    order = sorted(rests, key=lambda name: (PACKAGES.index(name.split(".")[0]), name.split(".")))
    return [name + rests[name] for name in order]


def pinned_lines():
    return PINNED.read_text("utf-8").splitlines()


def all_breaches():
    return [breach for pinned in pinned_lines() for breach in breaches(pinned, EXPORTED)]


def test_all_that_is_pinned_still_holds():
    assert not all_breaches()


@dataclass
class ExampleBase:
    t: float

    def run(self, plant, steps=10, *, seed=None, limit=float("inf")): ...


class Example(ExampleBase):
    @property
    def size(self): ...

    def gather(self, first, *rest, **options): ...


@pytest.mark.parametrize(
    "pinned",
    [
        "p.Example",
        "p.Example(t)",
        "p.Example: t size",
        "p.Example.size",
        "p.Example.run(plant, steps=10, *, seed=None, limit=inf)",
        "p.Example.run(plant, steps, *, limit=inf)",
        "p.Example.run(plant)",
        "p.Example.gather(first, *others, **more)",
    ],
)
def test_additions_and_inherited_members_are_allowed(pinned):
    assert not breaches(pinned, {"p.Example": Example})


@pytest.mark.parametrize(
    ("pinned", "reason"),
    [
        ("p.Other", "is gone"),
        ("p.Example.stop()", "is gone"),
        ("p.Example: t status", "status is gone"),
        ("p.Example.size()", "no longer be called"),
        ("p.Example.run", "must now be called"),
        ("p.Example.run(plant, steps=10, *, seed=None, check=True)", "no longer takes check"),
        ("p.Example.run(plant, count=10)", "no longer takes count"),
        ("p.Example.run(plant, **options)", "no longer takes **"),
        ("p.Example.run(steps, plant)", "plant as positional 0, not positional 1"),
        ("p.Example.run(plant, steps=10, seed=None)", "seed as keyword only"),
        ("p.Example.run(plant, steps=20)", "steps=10, not 20"),
        ("p.Example.run(plant=None)", "has plant="),
        ("p.Example.run()", "now requires plant"),
        ("p.Example.gather(*rest)", "* as positional from 1"),
    ],
)
def test_removals_are_refused(pinned, reason):
    assert reason in "; ".join(breaches(pinned, {"p.Example": Example}))


def test_pinning_only_adds():
    old = ["dynsys.A: t x", "dynsys.A.inherited(x)", "dynsys.B(x)", "dynsys.f(x)"]
    new = ["dynsys.A: t y", "dynsys.A.added", "dynsys.B", "dynsys.f(x, *, y=1)"]
    assert extended(old, new) == ["dynsys.A: t x y", new[1], old[1], old[2], new[3]]
    assert extended(pinned_lines(), []) == pinned_lines()


def test_the_hooks_of_a_new_algorithm_are_not_pinned():
    class Momentum(EXPORTED["discrete.Algorithm"]):
        __module__ = "discrete.algorithms.momentum"

        def start(self, agents, x): ...
        def update(self, agents, x, before): ...
        def defaults(self, known): ...
        def largest_step(self, known): ...
        def doubts(self, known): ...
        def rate(self, gap): ...

    old = pinned_lines()
    new = extended(old, lines_to_pin(EXPORTED | {"discrete.Momentum": Momentum}))
    assert [each for each in new if each.startswith("discrete.Momentum")] == [
        "discrete.Momentum",
        "discrete.Momentum.rate(gap)",
    ]
    assert "discrete.AugDGM.update(agents, x, y, g)" in new
    assert "discrete.Algorithm.defaults(known)" in lines_to_pin(EXPORTED)


def is_bare_any(annotation):
    """Whether it is ``Any`` or a union with it, as written; an alias says what it stands for."""
    match annotation:
        case ast.Name("Any") | ast.Attribute(attr="Any"):
            return True
        case ast.Constant(str(text)):
            return is_bare_any(ast.parse(text, mode="eval").body)
        case ast.BinOp(left, ast.BitOr(), right):
            return is_bare_any(left) or is_bare_any(right)
        case ast.Subscript(ast.Name("ClassVar" | "Final" | "Optional"), inner):
            return is_bare_any(inner)
    return False


def annotations(definition):
    """The names and annotations in the source of a function, or of a class's public fields."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(definition))).body[0]
    if isinstance(tree, ast.ClassDef):
        fields = [node for node in tree.body if isinstance(node, ast.AnnAssign)]
        return [(node.target.id, node.annotation) for node in fields if is_public(node.target.id)]
    given = [node for node in ast.walk(tree.args) if isinstance(node, ast.arg)]
    return [*((node.arg, node.annotation) for node in given), ("return", tree.returns)]


def definitions(thing):
    """The classes and functions whose source gives a public thing its types."""
    if inspect.isclass(thing):
        yield from filter(ours, thing.__mro__)
        called = ["__call__", "__getitem__"] + ["__init__"] * (parameters(thing) is not None)
        for name in called:
            yield from definitions(inspect.getattr_static(thing, name, None))
    elif isinstance(thing, property | cached_property):
        yield thing.fget if isinstance(thing, property) else thing.func
    elif inspect.isroutine(thing):
        function = inspect.unwrap(getattr(thing, "__func__", thing))
        # A dataclass's constructor is generated, and its fields are counted instead.
        if ours(function) and function.__code__.co_filename.endswith(".py"):
            yield from typing.get_overloads(function) or [function]


def bare_anys(found):
    return sorted(
        {
            f"{definition.__module__}.{definition.__qualname__}: {name}"
            for definition in found
            for name, annotation in annotations(definition)
            if is_bare_any(annotation)
        }
    )


def test_public_signatures_have_real_types():
    found = bare_anys(each for _, thing in everything() for each in definitions(thing))
    assert len(found) <= MAX_BARE_ANY, f"{len(found)} bare Any:\n" + "\n".join(found)


def test_what_counts_as_bare_any():
    Graph = Any

    def function(a: Any, b: "Any | None", c: Graph, d: dict[str, Any], **e: Any) -> Any: ...

    class Record:
        f: Any
        _g: Any

    names = [found.split()[-1] for found in bare_anys([function, Record])]
    assert names == ["f", "a", "b", "e", "return"]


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
    if broken := all_breaches():
        sys.exit("\n".join(["Nothing was pinned, because the API has lost something:", *broken]))
    lines = extended(pinned_lines(), lines_to_pin(EXPORTED))
    PINNED.write_text("".join(f"{each}\n" for each in lines), "utf-8")
