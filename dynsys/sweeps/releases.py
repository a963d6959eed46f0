"""Telling a change that the user made from one that came with another release of the toolkit.

A `Digests` digest covers the insides of the toolkit's objects, and the modules of its functions.
Any release may change those. So a store also keeps a digest of the toolkit's source, and, for each
thing that holds something of the toolkit, a *public* digest, which every release must find alike.
"""

import contextlib
import hashlib
import importlib
import pkgutil
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum, auto
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from dynsys.blocks.system import System
from dynsys.errors import PACKAGES, InputError
from dynsys.evaluation.spec import Program
from dynsys.problems.cost import Cost
from dynsys.sweeps.digest import Digests
from dynsys.sweeps.grid import digest_of_numbers, is_defining
from dynsys.walker import Event, attributes, is_users_module, plain

_Key = TypeVar("_Key")

#: Instances of these have had the same digests in every release, so another digest is the user's
#: doing. Take a class off the list when its insides change. Until then the tests of the released
#: stores fail, since those are refused.
_UNCHANGED_CLASSES = {
    "discrete.Algorithm",
    "discrete.Needs",
    "dynsys.Network",
    "dynsys.Problem",
    "dynsys.cones.Cone",
    "dynsys.cones.Constraint",
    "dynsys.costs.Cost",
    "dynsys.links.Links",
    "dynsys.prox.Regularizer",
    "schemes.Dither",
    "windfarm.Farm",
    "windfarm.Turbine",
    "windfarm.WindRose",
    "windfarm.WindSeries",
}


class Verdict(Enum):
    """Whether the user has changed a thing."""

    SAME = auto()
    CHANGED = auto()
    #: Its digest differs, but that may be the toolkit's doing.
    UNKNOWN = auto()


class Watched(NamedTuple):
    """A value in a grid, or a part of a function, and its digest now."""

    value: object
    digest: str


class Release(NamedTuple):
    """What a store notes of the toolkit that wrote it."""

    #: The digest of its source.
    source: str
    #: By the digest of each watched thing that holds something of the toolkit, its public digest.
    public: dict[str, str]
    #: By public class, the attributes that those cover. Any that a later release adds are left out.
    attributes: dict[str, list[str]]


def this_release(watched: Iterable[Watched]) -> Release:
    """The note for a store of these things."""
    public, covered = {}, dict[str, set[str]]()
    for value, digest in watched:
        reading = _Reading(None)
        public_digest = _PublicDigests(reading).of(value)
        if reading.met_toolkit:
            public[digest] = public_digest
        for kind, names in reading.covered.items():
            covered.setdefault(kind, set()).update(names)
    return Release(source_digest(), public, {kind: sorted(covered[kind]) for kind in covered})


@cache
def source_digest() -> str:
    """Tells releases apart, also two checkouts with one version number."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in PACKAGES:
        for path in sorted((root / package).rglob("*.py")):
            digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()[:32]


def verdicts(
    pairs: Mapping[_Key, tuple[str, Watched]], release: Release | None
) -> dict[_Key, Verdict]:
    """Compare each stored digest with the thing as it is now.

    ``release`` wrote the digests; None stands for the one that made no note of itself.
    """
    differing = {key: (stored, now) for key, (stored, now) in pairs.items() if stored != now.digest}
    found = dict.fromkeys(pairs, Verdict.SAME) | dict.fromkeys(differing, Verdict.CHANGED)
    if not differing or (release is not None and release.source == source_digest()):
        return found
    # A digest that still matches shows that the toolkit has changed nothing in that thing.
    cleared = _Changeable().within(
        [now.value for key, (_, now) in pairs.items() if key not in differing]
    )
    for key, (stored, now) in differing.items():
        if _Changeable().within(now.value).keys() <= cleared.keys():
            continue
        if release is None:
            found[key] = Verdict.UNKNOWN
        else:
            found[key] = _by_public_digest(stored, now.value, release)
    return found


def _by_public_digest(stored: str, value: object, release: Release) -> Verdict:
    reading = _Reading(release.attributes)
    if _PublicDigests(reading).of(value) != release.public.get(stored):
        return Verdict.CHANGED
    return Verdict.UNKNOWN if reading.met_insides else Verdict.SAME


class _Reading:
    """What the making of one public digest is told, and what it finds."""

    def __init__(self, only: Mapping[str, list[str]] | None) -> None:
        #: The attributes to cover of each public class; None for all that are public.
        self.only = only
        self.covered: dict[str, set[str]] = {}
        self.met_toolkit = False
        #: Whether something was left out, in which the user may have made a change.
        self.met_insides = False


class _PublicDigests(Digests):
    """The toolkit's functions and classes count by their public names, and its objects by their
    class, their public attributes and what they hold of the user's. All else counts in full.
    """

    def __init__(self, reading: _Reading, ancestors: Iterable[object] = ()) -> None:
        super().__init__(ancestors)
        self._reading = reading

    def of_unordered(self, values: Iterable[object]) -> list[str]:
        return sorted(_PublicDigests(self._reading, self.ancestors).of(each) for each in values)

    def counted(self, value: object) -> Iterator[object]:
        definition = _toolkits_definition(value)
        if definition is None:
            yield from super().counted(value)
            return
        self._reading.met_toolkit = True
        name = _public_name(definition)
        if definition is plain(value) and name:
            yield name
            return
        self._reading.met_insides = True
        if isinstance(value, type):
            yield _public_classes(value)[:1]
            return
        if not isinstance(definition, FunctionType):
            yield from self._of_instance(value)
        # Where the toolkit keeps these, and how often, is its own affair.
        yield from sorted(set(self.of_unordered(_UsersOwn().within(value))))

    def _of_instance(self, value: object) -> Iterator[object]:
        if is_users_module(type(value).__module__):
            yield type(value)
        if not (kinds := _public_classes(type(value))):
            return
        kind, only = kinds[0], self._reading.only
        yield kind
        own = value._asdict() if hasattr(value, "_asdict") else attributes(value)
        for name, part in sorted(own.items()):
            if is_defining(value, name, part) and (only is None or name in only.get(kind, ())):
                self._reading.covered.setdefault(kind, set()).add(name)
                yield name, part
        if isinstance(value, Cost):
            yield digest_of_numbers(value)
        if isinstance(value, System):
            yield from _users_blocks(value)


def _users_blocks(system: System) -> Iterator[object]:
    """What the user gave to the blocks whose equations they wrote."""
    with contextlib.suppress(InputError):  # such as a sampled scheme without a period
        for block, _ in system.spec.parts:
            functions = [equation.function for equation in block.equations]
            if any(isinstance(each, Program) or _is_users(each) for each in functions):
                yield sorted(block.parameters.items()), list(block.initial_state.items())


class _Search(Digests):
    """Goes where a digest goes, but reads no arrays."""

    def stops_at(self, value: object) -> bool:
        is_numbers = isinstance(value, np.ndarray) and not value.dtype.hasobject
        return is_numbers or sparse.issparse(value)

    def of_unordered(self, values: Iterable[object]) -> Iterable[object]:
        return values


class _UsersOwn(_Search):
    """Finds the user's functions, classes and objects inside something of the toolkit."""

    def stops_at(self, value: object) -> bool:
        return super().stops_at(value) or (bool(self.ancestors) and _is_users(value))

    def within(self, root: object) -> list[object]:
        leaves = (value for event, _, value in self.walk(root) if event is Event.LEAF)
        return list({id(value): value for value in leaves if _is_users(value)}.values())


class _Changeable(_Search):
    """Finds the toolkit's functions and objects whose digests a release may have changed."""

    def stops_at(self, value: object) -> bool:
        return super().stops_at(value) or self._is_changeable(value)

    def _is_changeable(self, value: object) -> bool:
        definition = _toolkits_definition(value)
        if definition is None or isinstance(value, type) or _is_of_unchanged_class(value):
            return False
        is_internal = _public_name(definition) is None and not _public_classes(type(value))
        return not (is_internal and any(map(_is_of_unchanged_class, self.ancestors)))

    def within(self, root: object) -> dict[int, object]:
        """They come by their ids."""
        leaves = (value for event, _, value in self.walk(root) if event is Event.LEAF)
        return {id(value): value for value in leaves if self._is_changeable(value)}


def _is_of_unchanged_class(value: object) -> bool:
    return not _UNCHANGED_CLASSES.isdisjoint(_public_classes(type(value)))


def _is_users(value: object) -> bool:
    """Whether the user wrote this function or class, or the class of this object."""
    value = plain(value)
    definition = value if isinstance(value, FunctionType | type) else type(value)
    return is_users_module(definition.__module__)


def _toolkits_definition(value: object) -> FunctionType | type | None:
    """A function or class of the toolkit itself; for an object, the nearest such class."""
    value = plain(value)
    candidates = [value] if isinstance(value, FunctionType | type) else type(value).__mro__
    return next((each for each in candidates if _package_of(each) in PACKAGES), None)


def _package_of(definition: FunctionType | type) -> str:
    return str(definition.__module__).partition(".")[0]


def _public_classes(kind: type) -> list[str]:
    """The public names of a class and of its bases, nearest first."""
    toolkits = (base for base in kind.__mro__ if _package_of(base) in PACKAGES)
    return [name for base in toolkits if (name := _public_name(base))]


def _public_name(definition: FunctionType | type) -> str | None:
    """Such as ``dynsys.costs.Custom``, in whichever module it is defined; None if internal."""
    name = definition.__name__
    for module in _public_modules(_package_of(definition)):
        if name in module.__all__ and plain(getattr(module, name)) is definition:
            return f"{module.__name__}.{name}"
    return None


@cache
def _public_modules(package_name: str) -> list[ModuleType]:
    package = importlib.import_module(package_name)
    inner = sorted(module.name for module in pkgutil.iter_modules(package.__path__))
    exported = [getattr(package, name) for name in inner if name in package.__all__]
    return [package, *(each for each in exported if isinstance(each, ModuleType))]
