"""The array that a traced function works on in place of NumPy's."""

import operator
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from dynsys.arguments import Shape
from dynsys.tracing import refusals
from dynsys.tracing.trace import Entries, has_slots, refuse

#: What a user's function may hand to NumPy or get from it: traced, plain, nested, or an option.
Operand: TypeAlias = Any
Rule: TypeAlias = Callable[..., Operand]
_R = TypeVar("_R", bound=Rule)

#: For a function of NumPy, or a ufunc with the name of one of its methods: how it is traced.
RULES: dict[object, Rule] = {}
#: The keys of the rules for what no other rule covers, for complex values, and for reading and
#: assigning by an index that changes.
OTHERS, COMPLEX, LOOK_UP, ASSIGN = "others", "complex", "look up", "assign"
#: The functions whose rules also serve constants, since they may give a view.
VIEWS: set[object] = set()

#: An operator reaches a traced array as its ufunc, which a sparse matrix does not support.
_OPERATORS: dict[object, Rule] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.matmul: operator.matmul,
}
#: Methods that are the function of the same name.
_METHODS = {
    *("all", "any", "argmax", "argmin", "argsort", "clip", "conj", "conjugate", "copy", "cumprod"),
    *("cumsum", "diagonal", "dot", "max", "mean", "min", "nonzero", "prod", "ravel", "repeat"),
    *("round", "squeeze", "std", "sum", "swapaxes", "take", "trace", "var"),
}


def rule(*functions: object) -> Callable[[_R], _R]:
    """Register how some functions are traced."""

    def register(implementation: _R) -> _R:
        RULES.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


class Symbolic(NDArrayOperatorsMixin):
    """An array whose operators, methods and NumPy functions go to the `RULES`."""

    __hash__ = None  # type: ignore[assignment]
    #: Above that of NumPy's matrices and SciPy's sparse ones, which then leave operators to this.
    __array_priority__ = 100.0

    @property
    def shape(self) -> Shape:
        """As for NumPy."""
        raise NotImplementedError

    @property
    def ndim(self) -> int:
        """As for NumPy."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """As for NumPy."""
        return int(np.prod(self.shape))

    @property
    def T(self) -> Operand:
        """As for NumPy."""
        return apply(np.transpose, self)

    def transpose(self, *axes: Operand) -> Operand:
        """As for NumPy."""
        return apply(np.transpose, self, axes[0] if len(axes) == 1 else axes or None)

    def reshape(self, *shape: Operand, **options: Operand) -> Operand:
        """As for NumPy."""
        return apply(np.reshape, self, shape[0] if len(shape) == 1 else shape, **options)

    def flatten(self, order: str = "C") -> Operand:
        """As for NumPy."""
        return apply(np.ravel, self, order).copy()

    def __getattr__(self, name: str) -> Operand:
        if name not in _METHODS:
            raise AttributeError(f"A traced array has no attribute '{name}'.")
        return partial(getattr(np, name), self)

    def __getitem__(self, key: Operand) -> Operand:
        raise NotImplementedError

    def call(
        self, key: object, function: Rule, args: tuple[Operand, ...], kwargs: Mapping[str, Operand]
    ) -> Operand:
        """Of one that is no plain `Traced`: a function of it and other arguments."""
        return RULES[COMPLEX](key, function, args, kwargs)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("len() of unsized object")
        return self.shape[0]

    def __iter__(self) -> Iterator[Operand]:
        return map(self.__getitem__, range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Operand:
        return _as_objects(self)

    def __array_function__(
        self, function: Rule, types: object, args: tuple[Operand, ...], kwargs: dict[str, Operand]
    ) -> Operand:
        return apply(function, *args, **kwargs)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *args: Operand, **kwargs: Operand
    ) -> Operand:
        return apply_ufunc(ufunc, method, *args, **kwargs)


class Traced(Symbolic):
    """Real numbers, each known now or computed in the run; `trace` describes the entries.

    An array of constants that cannot be assigned a traced value has its own plain entries.
    """

    def __init__(self, entries: Entries, *, is_boolean: bool = False) -> None:
        self.entries = entries
        self.is_boolean = is_boolean or entries.dtype.kind == "b"

    @property
    def shape(self) -> Shape:
        """As for NumPy."""
        return self.entries.shape

    @property
    def size(self) -> int:
        """As for NumPy."""
        return self.entries.size

    @property
    def dtype(self) -> np.dtype[np.generic]:
        """As for NumPy."""
        return np.dtype(bool) if self.is_boolean else self.entries.real.dtype

    @property
    def real(self) -> "Traced":
        """As for NumPy."""
        return self

    @property
    def imag(self) -> "Traced":
        """As for NumPy."""
        return Traced(np.zeros(self.shape))

    @property
    def is_constant(self) -> bool:
        """Whether all its entries are known now."""
        return not has_slots(self.entries)

    def known(self) -> Entries:
        """The values of an array of constants; where possible, as a view."""
        if has_slots(self.entries):
            refuse(refusals.NUMBER)
        return self.entries.real.astype(bool, copy=False) if self.is_boolean else self.entries.real

    def astype(self, dtype: DTypeLike, **options: Operand) -> Operand:
        """As for NumPy."""
        return apply(np.array, self, dtype)

    def item(self, *index: Operand) -> Operand:
        """As for NumPy, but an entry that changes stays traced."""
        return self._part(np.array(self.entries.item(*index)))

    def tolist(self) -> Operand:
        """As for NumPy, but entries that change stay traced."""
        if self.is_constant:
            return self.known().tolist()
        return [lift(row).tolist() for row in self] if self.shape else self

    def fill(self, value: Operand) -> None:
        """As for NumPy."""
        self[...] = value

    def overwrite(self, result: Operand) -> None:
        """Take the result of an operation in place."""
        self[...] = result

    def sort(self, *args: Operand, **kwargs: Operand) -> None:
        """As for NumPy."""
        self[...] = apply(np.sort, self, *args, **kwargs)

    def _part(self, entries: Entries) -> Operand:
        part = Traced(entries, is_boolean=self.is_boolean)
        return part.known()[()] if not entries.shape and part.is_constant else part

    def __getattr__(self, name: str) -> Operand:
        if name.startswith("_") or name in _METHODS or name == "entries" or not self.is_constant:
            return super().__getattr__(name)
        return getattr(self.known(), name)

    def __getitem__(self, key: Operand) -> Operand:
        if type(key) not in (int, slice):
            if changes(key):
                return RULES[LOOK_UP](self, key)
            key = plain(key)
        entries = np.asarray(self.entries[key])
        is_copy_of_floats = entries.dtype.kind == "f" and entries.flags.writeable
        return self._part(entries.astype(complex) if is_copy_of_floats else entries)

    def __setitem__(self, key: Operand, value: Operand) -> None:
        if changes(key):
            key, value = ..., RULES[ASSIGN](self, key, value)
        given = lift(value)
        if self.entries.dtype.kind == "c" or not self.entries.flags.writeable:
            self.entries[plain(key)] = given.entries
        elif given.is_constant:
            self.entries[plain(key)] = given.known()
        else:
            refuse(
                f"it assigns a value that changes during the run into an array of {self.dtype}. "
                "Make that an array of floats, as np.zeros(n) is"
            )

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Operand:
        if self.is_constant or (dtype is not None and np.dtype(dtype) != object):
            return np.array(self.known(), dtype, copy=copy)
        return _as_objects(self)

    def __bool__(self) -> bool:
        if not self.is_constant:
            refuse(refusals.BRANCH)
        return bool(self.known())

    def __float__(self) -> float:
        return float(self.known())

    def __int__(self) -> int:
        return int(self.known())

    def __index__(self) -> int:
        return operator.index(plain(self))

    def __round__(self, digits: int = 0) -> Operand:
        return apply(np.round, self, digits)

    def __contains__(self, value: object) -> bool:
        return bool((self == value).any())

    def __copy__(self) -> Operand:
        return self.copy()

    def __format__(self, spec: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return repr(self.known()) if self.is_constant else f"<traced array of shape {self.shape}>"


def _as_objects(array: Symbolic) -> NDArray[np.object_]:
    """For code that converts its arguments, such as ``A.dot(x)``: NumPy's array of the entries.

    A sparse matrix leaves a product to an operand only if that converts to a single object.
    """
    converter = sys._getframe(2).f_globals.get("__name__", "")
    if converter.startswith("scipy.sparse"):
        return np.empty((), object)
    objects = np.empty(array.shape, object)
    for index in np.ndindex(objects.shape):
        objects[index] = array[index]
    return objects


def lift(value: Operand) -> Traced:
    """A traced array from one, from plain numbers, or from nested sequences of both."""
    if isinstance(value, Traced):
        return value
    if isinstance(value, float):
        return Traced(np.array(value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return lift(value.tolist())
    if isinstance(value, list | tuple) and any(isinstance(v, Symbolic) for v in leaves(value)):
        parts = [lift(part) for part in value]
        entries = np.array([part.entries for part in parts], complex)
        return Traced(entries, is_boolean=all(part.is_boolean for part in parts))
    numbers = value.toarray() if sparse.issparse(value) else value
    if isinstance(value, Symbolic) and not is_complex(value):
        refuse(refusals.SELECTION)
    if isinstance(value, Symbolic) or np.iscomplexobj(numbers):
        raise TypeError("real numbers are needed here; take .real, .imag or np.abs")
    if (array := np.asarray(numbers)).dtype.kind not in "fiub":
        if any(map(sparse.issparse, leaves(array))):
            raise TypeError("it holds sparse matrices; multiply by one with @, not with np.dot")
        raise TypeError(f"{value!r:.60} is not a number or an array of numbers")
    return Traced(array)


def lift_dense(value: Operand) -> Operand:
    """The same, but a sparse matrix stays as it is."""
    return value if type(value) is Traced or sparse.issparse(value) else lift(value)


def leaves(value: Operand) -> Iterator[Operand]:
    """What nested lists, tuples and arrays of objects hold."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list | tuple):
        for item in value:
            if isinstance(item, list | tuple | np.ndarray):
                yield from leaves(item)
            else:
                yield item
    else:
        yield value


def changes(value: Operand) -> bool:
    """Whether it is, or holds, a value that changes during the run."""
    for leaf in leaves(value):
        if isinstance(leaf, Symbolic) and not (isinstance(leaf, Traced) and leaf.is_constant):
            return True
    return False


def mapped(function: Rule, value: Operand) -> Operand:
    """A function of each item of nested lists, tuples and dicts, in the same nesting."""
    if isinstance(value, list | tuple):
        items = [mapped(function, item) for item in value]
        return type(value)(*items) if hasattr(value, "_fields") else type(value)(items)
    if type(value) is dict:
        return {key: mapped(function, item) for key, item in value.items()}
    return function(value)


def plain(value: Operand) -> Operand:
    """The same, with NumPy's arrays in place of traced constants."""
    return mapped(lambda leaf: leaf.known() if isinstance(leaf, Traced) else leaf, value)


def assignable(value: Operand) -> Operand:
    """What NumPy has made, as arrays into which traced values can be assigned."""

    def wrap(leaf: Operand) -> Operand:
        if type(leaf) is not np.ndarray or leaf.dtype.kind not in "fiub":
            return leaf
        return Traced(leaf.astype(complex) if leaf.dtype.kind == "f" else leaf)

    return mapped(wrap, value)


def apply(function: Rule, /, *args: Operand, **kwargs: Operand) -> Operand:
    """Call a function of NumPy on arguments that may be traced."""
    return dispatched(function, function, args, kwargs)


def apply_ufunc(ufunc: np.ufunc, method: str, /, *args: Operand, **kwargs: Operand) -> Operand:
    """Call a method of a ufunc on arguments that may be traced."""
    if method != "__call__":
        return dispatched((ufunc, method), getattr(ufunc, method), args, kwargs)
    if not kwargs and len(args) == ufunc.nin and ufunc in RULES and _are_simple(args):
        return RULES[ufunc](*args)
    if len(args) > ufunc.nin:
        args, kwargs = args[: ufunc.nin], {**kwargs, "out": args[ufunc.nin :]}
    return dispatched(ufunc, ufunc, args, kwargs)


def _are_simple(args: tuple[Operand, ...]) -> bool:
    """Whether they are traced arrays and plain numbers, of which one changes: the usual case."""
    has_change = False
    for arg in args:
        if type(arg) is Traced:
            has_change = has_change or has_slots(arg.entries)
        elif not isinstance(arg, float | int):
            return False
    return has_change


def dispatched(
    key: object, function: Rule, args: tuple[Operand, ...], kwargs: Mapping[str, Operand]
) -> Operand:
    """Call a function by the rule with this key, or by NumPy itself if nothing changes."""
    if kwargs.get("out") is not None:
        return _into(key, function, args, dict(kwargs))
    given = (*args, *kwargs.values())
    is_view = key in VIEWS and any(isinstance(leaf, Symbolic) for leaf in leaves(args[:1]))
    if not (is_view or changes(given)):
        if key in _OPERATORS and not kwargs and any(map(sparse.issparse, args)):
            function = _OPERATORS[key]
        return assignable(function(*plain(args), **plain(kwargs)))
    for leaf in leaves(given):
        if isinstance(leaf, Symbolic) and type(leaf) is not Traced:
            return leaf.call(key, function, args, kwargs)
    if any(map(is_complex, leaves(given))):
        return RULES[COMPLEX](key, function, args, kwargs)
    own = RULES.get(key) or RULES.get(_name_in_scipy(function))
    result = own(*args, **kwargs) if own else NotImplemented
    return RULES[OTHERS](function, args, kwargs) if result is NotImplemented else result


def _name_in_scipy(function: Rule) -> str:
    """As "signal.square". Such a key spares the import of a package that few functions use."""
    _, is_scipys, module = str(getattr(function, "__module__", "")).partition("scipy.")
    return f"{module.partition('.')[0]}.{getattr(function, '__name__', '')}" if is_scipys else ""


def is_complex(leaf: Operand) -> bool:
    """Whether it is a complex number, or an array or a matrix of them, traced or not."""
    return isinstance(leaf, complex) or getattr(getattr(leaf, "dtype", None), "kind", "") == "c"


def _into(
    key: object, function: Rule, args: tuple[Operand, ...], kwargs: dict[str, Operand]
) -> Operand:
    """With ``out=``, as in ``x += y``."""
    (target,) = leaves(kwargs.pop("out"))
    mask = kwargs.pop("where") if isinstance(key, np.ufunc) and "where" in kwargs else True
    result = dispatched(key, function, args, kwargs)
    if mask is not True:
        result = apply(np.where, mask, result, target)
    # A NumPy scalar does not change in place, and a plain array cannot hold the result.
    if not (isinstance(target, Traced) and target.shape):
        return result
    target.overwrite(result)
    return target
