"""What a search has found, before it is put in the user's terms."""

from typing import NamedTuple

import numpy as np

from dynsys.analysis.newton import Linearization
from dynsys.analysis.runs import Snapshot
from dynsys.arguments import Floats, Phasors


class Stability(NamedTuple):
    """The exponents in 1/s, rightmost first, without those of a family or of a phase."""

    exponents: Phasors
    #: How far the real part of the first may be off.
    error: float
    #: For each entry of the flat state: its share in that mode, and in the family if there is one.
    shares: Floats
    family: Floats
    #: A sentence on why the first exponent may be wrong.
    doubt: str = ""

    @property
    def growth(self) -> float:
        """The largest real part."""
        return float(self.exponents.real.max(initial=-np.inf))

    @property
    def decays(self) -> bool:
        """Whether every mode surely does."""
        return bool(self.growth < -self.error)

    @property
    def grows(self) -> bool:
        """Whether some mode surely does."""
        return bool(self.growth > self.error)


def without_modes(family: Floats) -> Stability:
    """Where a family leaves no mode, nothing decays, and its exponent of zero is the verdict.

    Without a family either, every state is held at a bound.
    """
    exponent = 0.0 if family.any() else -np.inf
    return Stability(np.array([exponent], complex), 0.0, family, family)


class Found(NamedTuple):
    """An equilibrium, or an orbit as snapshots at equal steps of time."""

    nodes: list[Snapshot]
    period: float | None
    #: For each place in the plan's memory.
    sizes: Floats
    stability: Stability
    #: Whether Newton's method went straight there.
    was_near: bool
    #: A Jacobian with which the search at a nearby value of a parameter may start.
    jacobian: Linearization | None = None
    #: For each entry of the flat state, how much it grows in a second; None if none does.
    drift: Floats | None = None
