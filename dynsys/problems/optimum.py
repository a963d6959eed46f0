"""A centralized solution, and the reasons why there may be none."""

from typing import NamedTuple, Self

from dynsys.arguments import Floats
from dynsys.errors import DynsysError, InputError


class Optimum(NamedTuple):
    """A centralized solution.

    Parameters
    ----------
    x : ndarray
        A minimizer.
    value : float
        The objective there; NaN if the cost has no values.
    """

    x: Floats
    value: float

    @property
    def prices(self) -> Floats | None:
        """For each row of a coupling, how fast the objective rises with Σ b_i; else None."""
        return None


class CoupledOptimum(Optimum):
    """That of a problem with a coupling. It unpacks as ``x, value`` too."""

    _prices: Floats | None

    def __new__(cls, x: Floats, value: float, prices: Floats | None = None) -> Self:
        optimum = super().__new__(cls, x, value)
        optimum._prices = prices
        return optimum

    @property
    def prices(self) -> Floats | None:
        return getattr(self, "_prices", None)  # `_replace` makes one without calling `__new__`

    def __repr__(self) -> str:
        return f"Optimum(x={self.x!r}, value={self.value!r}, prices={self.prices!r})"


class NoOptimumError(InputError):
    """The problem is infeasible or unbounded."""


class InfeasibleError(NoOptimumError):
    """No point meets all sets and constraints."""


class UnknownOptimumError(DynsysError):
    """No centralized method applies to the problem, or none reached an answer."""
