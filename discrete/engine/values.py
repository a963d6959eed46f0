"""The symbols on which an update rule computes."""

from typing import Any, NoReturn

import numpy as np

from discrete.engine import arithmetic
from discrete.engine.layout import Space
from discrete.engine.trace import Buffer, Trace
from dynsys.arguments import as_floats
from dynsys.errors import InputError

_MOST_TERMS = 6
#: What ``array * value`` and its like reach this class as.
_REFLECTED = {
    "add": "__radd__",
    "subtract": "__rsub__",
    "multiply": "__rmul__",
    "divide": "__rtruediv__",
}


class Value:
    """A row of numbers at every agent, as an update rule sees it.

    It has no numbers yet: arithmetic on it is recorded, and then run by kernels in every
    iteration. It takes ``+ - * / **`` with other values, with numbers, and with arrays that
    have one number per agent. A value of one column is repeated to match a wider one.
    """

    def __init__(self, trace: Trace, terms: "Buffer | dict[Buffer, Any]") -> None:
        # Sums and multiples stay symbolic until they are needed, and then take one pass.
        self._trace, self._terms = trace, {terms: 1.0} if isinstance(terms, Buffer) else terms
        first = next(iter(self._terms))
        self._space: Space = first.space
        self._columns: int = first.columns

    def __repr__(self) -> str:
        return f"<Value: {self._columns} numbers for each {self._space.name}>"

    def _require(self, trace: Trace) -> None:
        if self._trace is not trace:
            raise InputError("To use a value from start in update, return it as a state.")

    def _buffer(self) -> Buffer:
        (first, factor), *others = self._terms.items()
        if not others and isinstance(factor, float) and factor == 1.0:
            return first
        by_row = not all(isinstance(factor, float) for factor in self._terms.values())
        factors = np.empty((self._space.size if by_row else 1, len(self._terms)))
        for t, factor in enumerate(self._terms.values()):
            factors[:, t] = factor
        out = Buffer(self._space, self._columns)
        function = arithmetic.combination(len(self._terms), self._columns, by_row)
        terms = tuple(self._terms)
        self._trace.add(function, self._space.offsets, factors, terms, out, out=out, in_place=True)
        self._terms = {out: 1.0}
        return out

    def _factor(self, number: Any) -> Any:
        if type(number) is float:
            return number
        array = as_floats(number, "A factor in an update rule", infinite=True)
        if array.size and array.min() == array.max():
            return float(array.flat[0])
        return self._space.own_part(array)

    def _like(self, other: Any) -> "Value":
        if not isinstance(other, Value):
            constant = Buffer(self._space, 1)
            constant.own[:, 0] = self._factor(other)
            return Value(self._trace, constant)
        other._require(self._trace)
        if other._space is not self._space or len({self._columns, other._columns} - {1}) > 1:
            raise InputError(f"An update rule combines {self!r} with {other!r}.")
        return other

    def _entrywise(self, operation: str, other: Any) -> "Value":
        a, b = self._buffer(), self._like(other)._buffer()
        out = Buffer(self._space, max(a.columns, b.columns))
        function = arithmetic.entrywise(operation, a.columns, b.columns)
        self._trace.add(function, self._space.offsets, a, b, out, out=out)
        return Value(self._trace, out)

    def __add__(self, other: Any) -> "Value":
        other = self._like(other)
        if other._columns != self._columns:
            return self._entrywise("+", other)
        if len(self._terms | other._terms) > _MOST_TERMS:
            max(self, other, key=lambda value: len(value._terms))._buffer()
        terms = dict(self._terms)
        for buffer, factor in other._terms.items():
            terms[buffer] = terms.get(buffer, 0.0) + factor
        kept = {b: f for b, f in terms.items() if not (isinstance(f, float) and f == 0.0)}
        return Value(self._trace, kept or terms)

    def __mul__(self, other: Any) -> "Value":
        if isinstance(other, Value):
            return self._entrywise("*", other)
        factor = self._factor(other)
        return Value(self._trace, {buffer: own * factor for buffer, own in self._terms.items()})

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Value":
        return self * -1.0

    def __sub__(self, other: Any) -> "Value":
        return self + -self._like(other)

    def __rsub__(self, other: Any) -> "Value":
        return -self + self._like(other)

    def __truediv__(self, other: Any) -> "Value":
        if isinstance(other, Value):
            return self._entrywise("/", other)
        return self * (1.0 / np.asarray(other, dtype=np.float64))

    def __rtruediv__(self, other: Any) -> "Value":
        return self._like(other)._entrywise("/", self)

    def __pow__(self, other: Any) -> "Value":
        return self._entrywise("**", other)

    def clip(self, lower: Any = None, upper: Any = None) -> "Value":
        """Return the value within limits.

        Parameters
        ----------
        lower, upper : float, array_like or Value, optional
            The limits.
        """
        value = self if lower is None else self._entrywise("max", lower)
        return value if upper is None else value._entrywise("min", upper)

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        reflected = _REFLECTED.get(ufunc.__name__)
        if reflected is None or method != "__call__" or options or given[-1] is not self:
            self._no_numbers()
        return getattr(self, reflected)(given[0])

    def _no_numbers(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError(
            "An update rule runs once, on symbols, so it cannot branch on a value or hand it to "
            "NumPy. Use agents.apply(function, value) for that, value ** 0.5 for a root, and "
            "agents.iteration.clip(upper=1) for a factor that is 0 in the first iteration only."
        )

    __bool__ = __array__ = __getitem__ = __lt__ = __gt__ = __le__ = __ge__ = _no_numbers
    __eq__ = __ne__ = __mod__ = __floordiv__ = __abs__ = _no_numbers
    __matmul__ = __rmatmul__ = __float__ = _no_numbers
