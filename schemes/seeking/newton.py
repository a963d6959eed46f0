"""Newton extremum seeking, whose speed does not depend on the Hessian."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number, frozen
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram
from dynsys.errors import InputError
from dynsys.simulation.trajectory import Trajectory
from schemes.dithers.sinusoids import Sinusoids
from schemes.seeking import newton_law, stages
from schemes.seeking.assessment import Finding
from schemes.seeking.base import Seeker
from schemes.seeking.law import Bounds

SPEED = 4.0  # amplitudes that θ may move in a time constant of the filters


class NewtonSeeking(Seeker, Diagram):
    """Extremum seeking for one agent that estimates the Hessian, and takes Newton's direction.

    With u = θ + B s, s_i = sin(ω_i t), it fits z ≈ η + Gᵀs + ½ Σ H_ij (s_i s_j − δ_ij/2), and
    moves θ by v amplitudes a second::

        e  = z − (that model)                    θ' = B v,   v = −k H⁻¹ G
        η' = ω_l e + Gᵀv                         G' = 2 ω_l e s + H v
        H' = ω_r e N / (1 + 4 |v| / ω_l)         N_ii = 16 (s_i² − ½),   N_ij = 4 s_i s_j

    Averaged, θ' = −k (θ − θ*) near an optimum θ*, whatever the Hessian there. The step keeps to the
    bounds, and to |v| ≤ 4 ω_l. It uses no curvature below
    2% of the initial one, and `assess` reports a run that ends on that floor. A run records the
    estimates ``gradient`` and ``hessian``. Source: Ghaffari, Krstić and Nešić (2012).

    Parameters
    ----------
    dither : Sinusoids
        Its amplitudes and mixing make B. The frequencies, their sums and their differences must all
        be distinct. `tune` chooses them, and all the other settings.
    theta0, bounds, maximize, settling_time
        As for `BasicDSPA`.
    gain : float
        k, the rate of convergence in 1/s.
    hessian : float or array_like
        The first estimate of the Hessian of z: a matrix, its diagonal, or one number for that.
    low_pass : float
        ω_l in rad/s, at which the level and the gradient are estimated.
    hessian_rate : float
        ω_r in rad/s, at which the Hessian is estimated.
    warm_up : float, optional
        As for `HighOrderDSPA`.
    """

    def __init__(
        self,
        dither: Sinusoids,
        *,
        theta0: ArrayLike,
        gain: float,
        hessian: ArrayLike,
        low_pass: float,
        hessian_rate: float,
        bounds: Bounds = None,
        maximize: bool = False,
        settling_time: float | None = None,
        warm_up: float = 0.0,
    ) -> None:
        _check_dither(dither)
        size, sign = dither.amplitude.size, -1.0 if maximize else 1.0
        rate = as_number(np.max(gain) if np.ptp(gain) == 0 else gain, "gain", sign="non-negative")
        self.hessian = frozen(_checked_hessian(hessian, size, sign))
        self.low_pass = as_number(low_pass, "low_pass", sign="positive")
        self.hessian_rate = as_number(hessian_rate, "hessian_rate", sign="non-negative")
        self._configure(
            *(None, dither, theta0, rate, bounds, maximize, settling_time),
            hessian=self.hessian,
            low_pass=self.low_pass,
            hessian_rate=self.hessian_rate,
            warm_up=warm_up,
        )
        del self._settings["network"]
        mixing = np.eye(size) if dither.mixing is None else dither.mixing
        axes = dither.amplitude.reshape(-1, 1) * mixing
        rates = rate, self.low_pass, self.hessian_rate, SPEED * self.low_pass
        block: Block = newton_law.block(self.law, axes, self.hessian, sign, rates)
        blocks = [block, stages.probe(self.law), dither]
        Diagram.__init__(self, blocks, name="Newton seeking", outputs=["u", "theta"])

    def _follows_bounds(self) -> bool:
        return True

    def _own_findings(self, result: Trajectory, found: list[Finding]) -> list[Finding]:
        last_eighth = result["hessian"][-max(result.t.size // 8, 1) :]
        relative = np.linalg.solve(self.hessian, last_eighth.mean(axis=0))
        least = np.linalg.eigvals(relative).real.min()
        # An optimum on a bound needs no curvature.
        if least >= newton_law.FLOOR or any(each.name == "on a bound" for each in found):
            return []
        text = (
            f"in one direction the estimated Hessian is {least:.2g} of the initial one, and the "
            f"step takes at least {newton_law.FLOOR:g}. Start closer, or tune again from here."
        )
        return [Finding("not convex", text)]


def distinct_harmonics(count: int) -> Floats:
    """Whole numbers within an octave whose sums and differences are all distinct."""
    marks, differences = [0], set[int]()
    while len(marks) < count:
        mark = marks[-1] + 1
        while any(mark - other in differences for other in marks):
            mark += 1
        differences.update(mark - other for other in marks)
        marks.append(mark)
    return np.array(marks, dtype=np.float64) + marks[-1] + 1


def line_spacing(frequencies: Floats) -> float:
    """The least distance between the frequencies at which a quadratic plant answers the dither."""
    omega = frequencies.ravel()
    pairs = [(abs(a - b), a + b) for a, b in combinations(omega, 2)]
    return float(np.diff(np.sort([0.0, *omega, *(2 * omega), *np.ravel(pairs)])).min())


def _check_dither(dither: Sinusoids) -> None:
    if not isinstance(dither, Sinusoids) or dither.decay or not dither.amplitude.all():
        raise InputError(
            "Newton seeking needs Sinusoids that do not decay, with an amplitude for every "
            f"parameter; got {dither!r:.100}."
        )
    if line_spacing(dither.frequencies) <= 1e-9 * dither.spectrum.highest:
        good = ", ".join(f"{each:g}" for each in distinct_harmonics(dither.frequencies.size))
        raise InputError(
            "Newton seeking cannot tell the entries of the Hessian apart: the frequencies, their "
            f"doubles, sums and differences must all be distinct. Use multiples of {good}."
        )


def _checked_hessian(hessian: ArrayLike, size: int, sign: float) -> Floats:
    given = as_floats(hessian, "hessian")
    if given.shape not in ((), (size,), (size, size)):
        raise InputError(f"hessian has shape {given.shape}, but there are {size} parameters.")
    matrix = given if given.ndim == 2 else given * np.eye(size)
    symmetric = np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max()
    if not (symmetric and np.linalg.eigvalsh(sign * matrix).min() > 0):
        kind, goal = ("positive", "minimize") if sign > 0 else ("negative", "maximize")
        raise InputError(f"To {goal}, hessian must be symmetric and {kind} definite.")
    return matrix
