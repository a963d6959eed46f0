"""The loop with its dither averaged out."""

import contextlib
import math
from functools import cached_property

import numpy as np

from dynsys.arguments import Floats, Phasors, Shape, frozen, listing
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.linear_systems import linear_block
from dynsys.blocks.system import System
from dynsys.errors import RunError, warn
from dynsys.evaluation.pade import pade_matrices
from schemes.analysis.equilibria import equilibrium_of
from schemes.analysis.real_loop import described, growth_rate
from schemes.analysis.response import AveragedField
from schemes.analysis.separation import separations
from schemes.experiments.probing import Plant
from schemes.seeking.base import Seeker

#: A delay τ moves a rate k by the share k τ. Below this, averaging itself errs by as much.
_NEGLIGIBLE_DELAY = 0.05
_PADE = 6  # follows a delay's phase to 1e-5 up to half a turn, by which a slow loop is unstable


class AveragedLoop(Diagram):
    """The slow dynamics of a plant under D-SPA: θ, and any filter after the demodulator.

    The plant, the consensus and the high-pass filter enter through their frequency responses.
    Its delays also make θ act late, through a Padé approximation in the state ``theta_delay``.
    It has no oscillation to resolve, so it simulates in few steps. Source: Xu (2016), 4.4.

    Parameters
    ----------
    plant : System or callable
        A static or stable dynamic plant.
    scheme : ContinuousDSPA or SampledDSPA
        The scheme.

    Examples
    --------
    On the cost (u − 2)², the error of θ falls as exp(−α a² t), with α a² = 0.01:

    >>> import plants, schemes
    >>> plant = plants.StaticMap(lambda u: (u - 2) ** 2, 1)
    >>> scheme = schemes.BasicDSPA(None, schemes.Sinusoids(0.1, [5.0]), theta0=1.5, gain=1.0)
    >>> averaged = schemes.AveragedLoop(plant, scheme)
    >>> print(averaged.equilibrium.round(3), averaged.rates.round(4))
    [2.] [-0.01]
    """

    def __init__(self, plant: Plant, scheme: Seeker) -> None:
        field = self._field = AveragedField(plant, scheme)
        self._plant = plant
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
        late: list[System] = [block]
        if self._delay_matters():
            late = [block.renamed({"theta": "_theta_late"}), _delay_line(field.dead_times, shape)]
        super().__init__([*stages, *late], name="averaged loop", outputs=["theta"])

    def _delay_matters(self) -> bool:
        """Whether it does at the start, or at the equilibrium if there is one."""
        field = self._field
        if not (longest := field.dead_times.max()):
            return False
        points = [field.scheme.theta0]
        with contextlib.suppress(RunError):
            points.append(self.equilibrium)
        return any(np.abs(field.rates(each)).max() * longest > _NEGLIGIBLE_DELAY for each in points)

    @cached_property
    def equilibrium(self) -> Floats:
        """The θ at which the loop can rest, as from `predict_equilibrium`."""
        return frozen(equilibrium_of(self._field))

    @cached_property
    def rates(self) -> Phasors:
        """The eigenvalues there, in 1/s, with the least stable first."""
        x, theta = (
            self._workspace.start(0.0, {"theta": self.equilibrium}),
            self._plan.slices["theta"],
        )
        filters = np.delete(np.arange(x.size), theta)
        if filters.size:  # one Newton step puts linear ones at rest
            slopes = self.jacobian(0.0, x).toarray()[np.ix_(filters, filters)]
            x[filters] -= np.linalg.solve(slopes, self.rhs(0.0, x)[filters])
        scheme = self._field.scheme
        is_fixed = (scheme.gain.ravel() == 0) | (scheme.dither.amplitude.ravel() == 0)
        moving = np.delete(np.arange(x.size), theta.start + np.flatnonzero(is_fixed))
        values = np.linalg.eigvals(self.jacobian(0.0, x).toarray()[np.ix_(moving, moving)])
        return frozen(values[np.argsort(-values.real, kind="stable")])

    @cached_property
    def is_stable(self) -> bool:
        """Whether every rate has a negative real part, and the real loop does not diverge.

        Averaging holds only for a low gain. So the real loop's exponents are found too, where that
        takes no more than a few seconds. It warns if they differ in sign; or, without them, if
        `time_scales` finds a part too slow.
        """
        if not (self.rates.real < 0).all():
            return False
        growth = growth_rate(self._plant, self._field.scheme)
        if growth is None:
            if violated := separations(self._field, self.equilibrium).violated:
                warn(
                    f"Averaging may not hold, since these are too slow: {listing(violated)}. The "
                    "averaged loop is stable, but the real one may diverge; simulate it."
                )
            return True
        if growth > 0:
            warn(
                f"Averaging does not hold at this gain: the averaged loop is stable, but "
                f"{described(growth)}. dynsys.stability_limit finds the highest stable gain."
            )
        return growth < 0


def _delay_line(seconds: Floats, shape: Shape) -> System:
    """From ``theta`` to ``_theta_late``, starting at rest."""
    a, b, c, d = pade_matrices(_PADE)
    is_late = seconds > _NEGLIGIBLE_DELAY * seconds.max()
    rates, chosen = np.diag(1 / seconds[is_late]), np.eye(seconds.size)[is_late]
    matrices = (
        np.kron(rates, a),
        np.kron(rates @ chosen, b[:, None]),
        np.kron(chosen.T, c),
        np.diag(np.where(is_late, d, 1.0)),
    )
    rest = np.kron(chosen, -np.linalg.solve(a, b)[:, None])
    line = linear_block("delay", matrices, shape=shape, rest=rest)
    return line.renamed({"u": "theta", "x": "theta_delay", "z": "_theta_late"})
