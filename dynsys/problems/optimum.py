"""A centralized solution, and the reasons why there may be none."""

from typing import NamedTuple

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


class CoupledOptimum(Optimum):
    """That of a problem with a coupling. It unpacks as ``x, value`` too.

    Attributes
    ----------
    prices : ndarray
        For each row of the coupling, how fast the objective rises with Σ b_i.
    """

    prices: Floats

    def __repr__(self) -> str:
        return f"Optimum(x={self.x!r}, value={self.value!r}, prices={self.prices!r})"


class NoOptimumError(InputError):
    """The problem is infeasible or unbounded."""


class InfeasibleError(NoOptimumError):
    """No point meets all sets and constraints."""


class UnknownOptimumError(DynsysError):
    """No centralized method applies to the problem, or none reached an answer."""
