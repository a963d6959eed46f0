"""Walking all that a value holds or names: how to take things apart, and where to stop.

A user of `Walker` says what it stops at, and does what it likes with each `Visit`.
"""

import copyreg
import dis
import functools
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import Enum, auto
from itertools import islice
from types import CellType, CodeType, FunctionType, ModuleType
from typing import NamedTuple

from numba.extending import is_jitted

from dynsys.errors import PACKAGES

#: A part's name for messages, such as ``self.steps[2]``, and the part.
Part = tuple[str, object]

_INSTALLED = tuple(
    {*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib")}
)
_ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes})
_METHODS_THAT_ADD = {
    "add",
    "append",
    "appendleft",
    "extend",
    "put",
    "setdefault",
    "update",
    "write",
}


class Event(Enum):
    """What a walk does with a value."""

    #: It is not taken apart.
    LEAF = auto()
    #: Its parts follow, and then `LEAVE`.
    ENTER = auto()
    LEAVE = auto()
    #: It has been entered before, or holds itself.
    AGAIN = auto()
    #: It would be entered, but lies at the greatest depth.
    TOO_DEEP = auto()


class Visit(NamedTuple):
    """One step of a walk."""

    event: Event
    name: str
    value: object


class Walker:
    """A walk, depth first. It remembers what it has entered from one `walk` to the next.

    ``ancestors`` count as entered already, for a walk that branches off from another.
    """

    #: Ends the walk of an object that makes new parts whenever it is asked for them.
    max_depth = 1000
    #: How many items of a container are walked; None for all.
    max_items: int | None = None

    def __init__(self, ancestors: Iterable[object] = ()) -> None:
        #: The values that have been entered and not left, outermost first.
        self.ancestors = list(ancestors)
        # The values are kept, since a temporary one's id would be used again.
        self._entered = {id(value): value for value in self.ancestors}

    def stops_at(self, value: object) -> bool:
        """Whether a value is a leaf. None, and Python's own numbers and text, always are."""
        return False

    def enters_once(self, value: object) -> bool:
        """Whether a value that is met again is passed over. If not, only depth ends a cycle."""
        return True

    def looks_into(self, namespace: type | ModuleType) -> bool:
        """Whether to walk what a class defines, or the members of a module that code names."""
        return False

    def follows(self, owner: object, attribute: str, part: object) -> bool:
        """Whether to walk an attribute."""
        return True

    def walk(self, root: object, name: str = "") -> Iterator[Visit]:
        """Visit a value and its parts. It does not recurse, so the caller's depth is no matter."""
        pending: list[tuple[str, Iterator[Part]]] = [("", iter([(name, root)]))]
        while pending:
            for name, value in pending[-1][1]:
                if type(value) in _ATOMS or self.stops_at(value):
                    yield Visit(Event.LEAF, name, value)
                elif id(value) in self._entered:
                    yield Visit(Event.AGAIN, name, value)
                elif len(self.ancestors) >= self.max_depth:
                    yield Visit(Event.TOO_DEEP, name, value)
                else:
                    yield Visit(Event.ENTER, name, value)
                    if self.enters_once(value):
                        self._entered[id(value)] = value
                    self.ancestors.append(value)
                    pending.append((name, iter(self.parts(value, name))))
                    break
            else:
                name, _ = pending.pop()
                if pending:
                    yield Visit(Event.LEAVE, name, self.ancestors.pop())

    def parts(self, value: object, name: str) -> Iterable[Part]:
        """What a value holds or names. A jitted function counts as its Python function."""
        value = plain(value)
        if isinstance(value, FunctionType):
            return self._of_function(value, name)
        if isinstance(value, functools.partial):
            return [(name, value.func)]
        if hasattr(value, "__self__"):
            return [(name, value.__self__)]
        return self.contents(value, name)

    def contents(self, value: object, name: str) -> Iterator[Part]:
        """A container's items; of anything else, the attributes of its classes and its own."""
        if isinstance(value, Mapping):
            for key, item in islice(value.items(), self.max_items):
                yield f"{name}[{key!r}]", item
        elif isinstance(value, list | tuple):
            for index, item in enumerate(islice(value, self.max_items)):
                yield f"{name}[{index}]", item
        else:
            for owner in (*filter(self.looks_into, classes_of(value)), value):
                prefix = owner.__name__ if isinstance(owner, type) else name
                for attribute, part in attributes(owner).items():
                    if self.follows(owner, attribute, part):
                        yield f"{prefix}.{attribute}", part

    def _of_function(self, function: FunctionType, name: str) -> Iterator[Part]:
        names = names_in(function.__code__)
        for variable, value in variables(function):
            yield variable, value
            if isinstance(value, ModuleType):
                yield from members(value, variable, names, self.looks_into)
        for defaults in function.__defaults__, function.__kwdefaults__:
            if defaults is not None:
                yield f"a default of {name}", defaults


def is_users_file(path: str | None) -> bool:
    """Whether a module's file is neither Python's nor an installed package's."""
    return bool(path) and not str(path).startswith(_INSTALLED)


def is_users_module(module: str | None) -> bool:
    """Whether the module of this name is neither the toolkit's nor a library's."""
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    is_toolkits = module.partition(".")[0] in PACKAGES
    return not is_toolkits and is_users_file(getattr(sys.modules[module], "__file__", None))


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Some code, and that of the functions and comprehensions in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


@functools.lru_cache(maxsize=1024)
def names_in(code: CodeType) -> tuple[str, ...]:
    """The global and attribute names in some code, sorted."""
    return tuple(sorted({name for each in nested_code(code) for name in each.co_names}))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for each in nested_code(code):
        yield from dis.get_instructions(each)


def names_read(code: CodeType) -> set[str]:
    """The globals that some code loads, and its free variables. Slower than `names_in`."""
    loaded = {step.argval for step in _instructions(code) if step.opname == "LOAD_GLOBAL"}
    return loaded.union(code.co_freevars)


def names_changed(code: CodeType) -> Iterator[str]:
    """The variables that some code assigns to or into, or whose methods for adding it calls."""
    # In ``a.b[k] = v`` and ``a.b.append(v)``, every instruction starts where the name ``a`` does.
    variable_at = {}
    for step in _instructions(code):
        start = step.positions and (step.positions.lineno, step.positions.col_offset)
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            variable_at[start] = step.argval
        elif step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
            yield step.argval
        elif start in variable_at:
            assigns_into = step.opname in ("STORE_SUBSCR", "STORE_ATTR")
            if assigns_into or (
                step.opname.startswith("LOAD_") and step.argval in _METHODS_THAT_ADD
            ):
                yield variable_at[start]


def plain(value: object) -> object:
    """The Python function of a jitted one; anything else as it is."""
    return value.py_func if is_jitted(value) else value  # type: ignore[attr-defined]


def enclosed(function: Callable[..., object]) -> list[object]:
    """What a function's closure holds."""
    return [_held_by(cell) for cell in function.__closure__ or ()]


def _held_by(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # not yet assigned
        return None


def variables(function: FunctionType) -> Iterator[Part]:
    """The globals whose names are in a function's code, and then its closure."""
    code, known = function.__code__, function.__globals__
    yield from ((name, known[name]) for name in names_in(code) if name in known)
    yield from zip(code.co_freevars, enclosed(function), strict=True)


def rebuilt(
    function: FunctionType,
    substitute: Callable[[object], object],
    remember: Callable[[FunctionType], object],
) -> FunctionType:
    """A copy that sees a substitute for each of its variables and defaults.

    It is remembered before any is asked for, since a function may name itself.
    """
    code, scope = function.__code__, dict(function.__globals__)
    cells = tuple(CellType() for _ in code.co_freevars)
    remember(copy := FunctionType(code, scope, function.__name__, None, cells))
    scope.update({name: substitute(scope[name]) for name in names_in(code) if name in scope})
    for cell, content in zip(cells, enclosed(function), strict=True):
        cell.cell_contents = substitute(content)
    copy.__defaults__ = tuple(map(substitute, function.__defaults__ or ()))
    copy.__kwdefaults__ = {k: substitute(v) for k, v in (function.__kwdefaults__ or {}).items()}
    return copy


def members(
    module: object,
    path: str,
    names: tuple[str, ...],
    looks_into: Callable[[ModuleType], bool],
    outer: tuple[ModuleType, ...] = (),
) -> Iterator[Part]:
    """What code with these names can reach through a module, and through the modules in that."""
    if isinstance(module, ModuleType) and module not in outer and looks_into(module):
        for name in names:
            if name in vars(module):
                member, inner_path = vars(module)[name], f"{path}.{name}"
                yield inner_path, member
                yield from members(member, inner_path, names, looks_into, (*outer, module))


def classes_of(value: object) -> tuple[type, ...]:
    """The classes in which the attributes of an object, or of a class, are looked up."""
    return value.__mro__ if isinstance(value, type) else type(value).__mro__


def attributes(value: object) -> dict[str, object]:
    """An object's own attributes, sorted by name."""
    own = {str(name): part for name, part in list(getattr(value, "__dict__", {}).items())}
    return dict(sorted(own.items()))


def is_cached_property(owner: object, attribute: str) -> bool:
    """Whether an attribute appears only once it has been asked for."""
    return isinstance(getattr(type(owner), attribute, None), functools.cached_property)


def pickled(value: object) -> str | list[object] | None:
    """What pickle would save of an object: its name, or the items of ``__reduce__``.

    None if it cannot be pickled, as a lock cannot.
    """
    try:
        reduce = copyreg.dispatch_table.get(type(value))
        reduced = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:
        return None
    if isinstance(reduced, str):
        return reduced
    return [list(item) if isinstance(item, Iterator) else item for item in reduced]
