"""The symbols on which an update rule computes."""

from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from discrete.engine.expression import Expression
from dynsys.errors import InputError

Operand: TypeAlias = "Value | ArrayLike"
#: What ``array * value`` and its like reach this class as.
_REFLECTED = {
    "add": "__radd__",
    "subtract": "__rsub__",
    "multiply": "__rmul__",
    "divide": "__rtruediv__",
    "power": "__rpow__",
    "less": "__gt__",
    "less_equal": "__ge__",
    "greater": "__lt__",
    "greater_equal": "__le__",
}


class Value:
    """A row of numbers at every agent, as an update rule sees it.

    It has no numbers yet: arithmetic on it is recorded, and then run by kernels in every
    iteration. It takes ``+ - * / ** % //`` with other values, with numbers, and with arrays that
    have one number per agent. A value of one column is repeated to match a wider one. A
    comparison gives 1 where it holds and 0 elsewhere, to multiply by; ``& | ~`` combine such.
    """

    def __init__(self, spec: Expression) -> None:
        #: Internal: what it stands for.
        self.spec = spec

    def __repr__(self) -> str:
        return repr(self.spec)

    def _like(self, other: Operand) -> "Value":
        if not isinstance(other, Value):
            return Value(self.spec.constant(other))
        self.spec.require_like(other.spec)
        return other

    def _entrywise(self, operation: str, other: Operand) -> "Value":
        return Value(self.spec.entrywise(operation, self._like(other).spec))

    def __add__(self, other: Operand) -> "Value":
        return Value(self.spec.plus(self._like(other).spec))

    def __mul__(self, other: Operand) -> "Value":
        if isinstance(other, Value):
            return self._entrywise("*", other)
        return Value(self.spec.scaled(other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Value":
        return self * -1.0

    def __sub__(self, other: Operand) -> "Value":
        return self + -self._like(other)

    def __rsub__(self, other: Operand) -> "Value":
        return -self + self._like(other)

    def __truediv__(self, other: Operand) -> "Value":
        if isinstance(other, Value):
            return self._entrywise("/", other)
        return self * (1.0 / np.asarray(other, dtype=np.float64))

    def __rtruediv__(self, other: Operand) -> "Value":
        return Value(self._like(other).spec.entrywise("/", self.spec))

    def __pow__(self, other: Operand) -> "Value":
        return self._entrywise("**", other)

    def __rpow__(self, other: Operand) -> "Value":
        return self._like(other) ** self

    def __mod__(self, other: Operand) -> "Value":
        return self._entrywise("%", other)

    def __floordiv__(self, other: Operand) -> "Value":
        divisor = self._like(other)
        return (self - self % divisor) / divisor

    def __abs__(self) -> "Value":
        return self.clip(-self)

    def __lt__(self, other: Operand) -> "Value":
        return self._entrywise("<", other)

    def __le__(self, other: Operand) -> "Value":
        return self._entrywise("<=", other)

    def __gt__(self, other: Operand) -> "Value":
        return self._like(other) < self

    def __ge__(self, other: Operand) -> "Value":
        return self._like(other) <= self

    def __eq__(self, other: Operand) -> "Value":  # type: ignore[override]
        return self._entrywise("==", other)

    def __ne__(self, other: Operand) -> "Value":  # type: ignore[override]
        return 1.0 - (self == other)

    def __and__(self, other: Operand) -> "Value":
        return (self != 0) * (self._like(other) != 0)

    def __or__(self, other: Operand) -> "Value":
        return ~(~self * ~self._like(other))

    def __invert__(self) -> "Value":
        return self == 0

    def sum(self) -> "Value":
        """Return the sum of each agent's row, as one column; ``(a * b).sum()`` is a dot product."""
        return Value(self.spec.summed())

    def norm(self) -> "Value":
        """Return the Euclidean norm of each agent's row, as one column."""
        return (self * self).sum() ** 0.5

    def clip(self, lower: "Operand | None" = None, upper: "Operand | None" = None) -> "Value":
        """Return the value within limits.

        Parameters
        ----------
        lower, upper : float, array_like or Value, optional
            The limits.
        """
        value: Value = self if lower is None else self._entrywise("max", lower)
        return value if upper is None else value._entrywise("min", upper)

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **options: Any) -> Any:
        reflected = _REFLECTED.get(ufunc.__name__)
        if reflected is None or method != "__call__" or options or given[-1] is not self:
            self._no_numbers()
        return getattr(self, reflected)(given[0])

    def _no_numbers(self, *arguments: Any, **options: Any) -> NoReturn:
        raise InputError(
            "An update rule runs once, on symbols, so it cannot branch on a value or hand it to "
            "NumPy. Multiply by a comparison: (agents.iteration > 0) is 0 in the first iteration "
            "only. Use value.norm(), value ** 0.5, or agents.apply(function, value) for any other."
        )

    if not TYPE_CHECKING:  # or a type checker would take a value for an array
        __bool__ = __array__ = __getitem__ = __float__ = __index__ = _no_numbers
        __matmul__ = __rmatmul__ = _no_numbers
