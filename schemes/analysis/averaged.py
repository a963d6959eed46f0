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


class AveragedLoop(Diagram):
    """The slow dynamics of a plant under D-SPA: θ, and any filter after the demodulator.

    The plant, the consensus and the high-pass filter enter through their frequency responses.
    It has no oscillation to resolve, so it simulates in few steps. Source: Xu (2016), 4.4.

    Parameters
    ----------
    plant : System or callable
        A static or stable dynamic plant.
    scheme : ContinuousDSPA or SampledDSPA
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
        stages = field.scheme.adaptation()
        super().__init__([*stages, block], name="averaged loop", outputs=["theta"])

    @cached_property
    def equilibrium(self) -> Floats:
        """The θ at which the loop can rest, as from `predict_equilibrium`."""
        return frozen(equilibrium_of(self._field))

    @cached_property
    def rates(self) -> Phasors:
        """The eigenvalues there, in 1/s, with the least stable first."""
        x, theta = self.x0, self._plan.slices["theta"]
        x[theta] = self.equilibrium.ravel()
        filters = np.delete(np.arange(x.size), theta)
        if filters.size:  # one Newton step puts linear ones at rest
            slopes = self.jacobian(0.0, x).toarray()[np.ix_(filters, filters)]
            x[filters] -= np.linalg.solve(slopes, self.rhs(0.0, x)[filters])
        scheme = self._field.scheme
        is_fixed = (scheme.gain.ravel() == 0) | (scheme.dither.amplitude.ravel() == 0)
        moving = np.delete(np.arange(x.size), theta.start + np.flatnonzero(is_fixed))
        values = np.linalg.eigvals(self.jacobian(0.0, x).toarray()[np.ix_(moving, moving)])
        return frozen(values[np.argsort(-values.real, kind="stable")])

    @property
    def is_stable(self) -> bool:
        """Whether every rate has a negative real part."""
        return bool((self.rates.real < 0).all())
