"""The loop with its dither averaged out."""

import math
from functools import cached_property

import numpy as np

from dynsys.arguments import Floats, Phasors, frozen
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram
from schemes.analysis.equilibria import equilibrium_of
from schemes.analysis.response import AveragedField
from schemes.experiments.probing import Plant
from schemes.seeking.base import Seeker
from schemes.seeking.stages import adaptation


class AveragedLoop(Diagram):
    """The slow dynamics of a plant under D-SPA: θ, and the low-pass filter if there is one.

    The plant, the consensus and the high-pass filter enter through their frequency responses.
    It has no oscillation to resolve, so it simulates in few steps. Source: Xu (2016), 4.4.

    Parameters
    ----------
    plant : System or callable
        A static or stable dynamic plant.
    scheme : BasicDSPA, HighOrderDSPA or SampledDSPA
        The scheme.
    """

    def __init__(self, plant: Plant, scheme: Seeker) -> None:
        field = self._field = AveragedField(plant, scheme)
        shape, decay = scheme.theta0.shape, scheme.dither.decay

        def mean(t: float, theta: Floats, _product: Floats) -> None:
            _product[...] = math.exp(-2 * decay * t) * field(theta.ravel()).reshape(shape)

        block = Block(
            "mean",
            inputs={"theta": shape},
            outputs={"_product": shape},
            output=mean,
            breakpoints=[],
        )
        stages = adaptation(scheme.law, scheme.settings)
        super().__init__([*stages, block], name="averaged loop", outputs=["theta"])

    @cached_property
    def equilibrium(self) -> Floats:
        """The θ at which the loop can rest, as from `predict_equilibrium`."""
        return frozen(equilibrium_of(self._field))

    @cached_property
    def rates(self) -> Phasors:
        """The eigenvalues there, in 1/s, with the least stable first."""
        x, own = self.x0, self._plan.slices["theta"]
        x[own] = self.equilibrium.ravel()
        filters = np.delete(np.arange(x.size), own)
        if filters.size:  # they are linear, so one Newton step puts them at rest
            slopes = self.jacobian(0.0, x).toarray()[np.ix_(filters, filters)]
            x[filters] -= np.linalg.solve(slopes, self.rhs(0.0, x)[filters])
        scheme = self._field.scheme
        fixed = own.start + np.flatnonzero(
            scheme.gain.ravel() * scheme.dither.amplitude.ravel() == 0
        )
        moving = np.delete(np.arange(x.size), fixed)
        values = np.linalg.eigvals(self.jacobian(0.0, x).toarray()[np.ix_(moving, moving)])
        return frozen(values[np.argsort(-values.real, kind="stable")])

    @property
    def is_stable(self) -> bool:
        """Whether every rate has a negative real part."""
        return bool((self.rates.real < 0).all())
