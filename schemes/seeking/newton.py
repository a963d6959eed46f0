"""Newton extremum seeking, whose speed does not depend on the Hessian, and its tuning rules."""

import math
from collections.abc import Callable, Mapping
from itertools import combinations
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats, as_number, frozen
from dynsys.blocks.diagram import Diagram
from dynsys.errors import InputError
from dynsys.simulation.trajectory import Trajectory
from schemes.dithers.base import Dither
from schemes.dithers.sinusoids import SAME_FREQUENCY, Sinusoids
from schemes.seeking import newton_law, stages
from schemes.seeking.assessment import Finding
from schemes.seeking.base import Seeker
from schemes.seeking.rules.amplitudes import MAX_FRACTION_IF_NEEDED, Amplitudes
from schemes.seeking.rules.base import LawT, TuningRules
from schemes.seeking.rules.design import Design
from schemes.seeking.scheme import Bounds, Setting
from schemes.survey.record import Survey
from schemes.survey.request import Request

# The constants of the tuning rules were found by trial.
_RESPONSE_BAND = 1.2  # narrow, since the plant must also answer at twice the frequencies
#: The spacing of the lines, and the lowest frequency, over the low-pass filter's corner.
_SPACING_MARGIN = 3
_LOWEST_MARGIN = 5
_FLATTEST_WITHOUT_ROTATION = 0.5  # of the curvatures along the parameters
_HESSIAN_SENSITIVITY = 10  # how much more the plant's start disturbs H than it would θ
_TIME_CONSTANTS_PER_E_FOLD = 3  # that the estimate needs to follow a change of the Hessian


class _NewtonAmplitudes(Amplitudes):
    @property
    def are_free(self) -> bool:
        """Newton's gain is a rate, whatever the amplitude."""
        return self.request.amplitude is None

    def prefers_rotation(self, plain: Survey, rotated: Survey) -> bool:
        """The axes do not change the rate, but a flat direction is hard to estimate without."""
        return plain.flattest < _FLATTEST_WITHOUT_ROTATION

    def _greatest_fraction(self, survey: Survey) -> float:
        """The curvature shows only in the square of the amplitude."""
        return MAX_FRACTION_IF_NEEDED


class _NewtonDesign(Design):
    """Every mode has the same rate, which is the law's gain."""

    def _curvature_range(self) -> tuple[float, float]:
        return 1.0, 1.0

    def _adopt_gain(self, given: Floats) -> None:
        if given.any():
            self.rate = float(given.max())
            self.gain = self.rate * self._gain_per_rate

    def _travel_limit(self) -> float:
        """The law limits its own speed."""
        return np.inf

    def _travel_time(self, slowest: float) -> float:
        survey = self.survey
        # Down to a quarter of the accuracy, as in the survey, and then one more.
        way = np.abs(survey.optimum - self.request.start)
        e_folds = math.log(max((4 * way / self._accuracy).max(), math.e))
        time_constants = max(survey.transient * survey.flattest, e_folds + 1)
        hessian_e_folds = math.log(max(survey.steepest_on_way * survey.flattest, 1.0))
        time_constants += _TIME_CONSTANTS_PER_E_FOLD * hessian_e_folds
        top_speed = newton_law.SPEED * self.conditions.settings["low_pass"]
        return float(time_constants / slowest + self._distance_in_amplitudes() / top_speed)

    def _moves_from(self, speeds: Floats) -> Floats:
        return _HESSIAN_SENSITIVITY * super()._moves_from(speeds)

    def settings(self) -> dict[str, Setting]:
        assert self.survey.hessian is not None
        hessian = self.request.sign * self.survey.hessian * self.conditions.response.gain.mean()
        own = {"gain": self.rate, "hessian": hessian, "hessian_rate": self.rate}
        return {**super().settings(), **own}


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

    Examples
    --------
    The cost 3 (u − 2)² has its least value at 2, and the Hessian 6:

    >>> import dynsys, plants, schemes
    >>> plant = plants.StaticMap(lambda u: 3 * (u - 2) ** 2, 1)
    >>> scheme = schemes.NewtonSeeking(schemes.Sinusoids(0.2, [5.0]), theta0=1.0, gain=0.1,
    ...                                hessian=10.0, low_pass=0.5, hessian_rate=0.1)
    >>> run = dynsys.simulate(dynsys.feedback(plant, scheme), 100.0)
    >>> print(scheme.set_point(run).round(2), run["hessian"][-1].round(1))
    [2.] [[6.]]
    """

    class Rules(TuningRules):
        """The tuning rules of Newton seeking."""

        adjustable: ClassVar[tuple[str, ...]] = ("hessian", "low_pass", "hessian_rate", "warm_up")
        most_detailed = 12  # the base period grows faster than the square of the count
        reads_curvature = True
        amplitudes = _NewtonAmplitudes
        design = _NewtonDesign

        def __init__(self, request: Request, overrides: Mapping[str, Setting]) -> None:
            if not request.is_detailed:
                raise InputError(
                    f"Newton seeking is for one agent with up to {self.most_detailed} parameters, "
                    f"none of them fixed; here {request.agents} agents have {request.start.size}. "
                    "Use the high-order scheme."
                )
            super().__init__(request, overrides)

        def frequencies(self, count: int, highest: float) -> Floats:
            harmonics = _distinct_harmonics(count)
            return np.asarray(harmonics * (highest / harmonics[-1]))

        def settings(self, dither: Dither, lag: float) -> dict[str, Setting]:
            lowest = dither.spectrum.lowest
            spacing = lowest
            if isinstance(dither, Sinusoids):
                spacing = _line_spacing(dither.frequencies)
            if not spacing:  # the constructor will refuse these frequencies, and say why
                return {"low_pass": lowest}
            return {"low_pass": min(spacing / _SPACING_MARGIN, lowest / _LOWEST_MARGIN)}

        def _averaging_time(self, dither: Dither) -> float:
            """Only the low-pass filter lags, since the fitted model cancels the ripple."""
            return 0.0

        def response_band(self) -> float:
            return _RESPONSE_BAND

        def build(
            self, law: Callable[..., LawT], dither: Dither, settings: Mapping[str, Setting]
        ) -> LawT:
            return law(dither, **settings)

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
        size = dither.amplitude.size
        sign = -1.0 if maximize else 1.0
        # `settings` holds the one gain once for each parameter, and `replace` passes that back.
        rate = as_number(np.max(gain) if np.ptp(gain) == 0 else gain, "gain", sign="non-negative")
        self.hessian = frozen(_checked_hessian(hessian, size, sign))
        self.low_pass = as_number(low_pass, "low_pass", sign="positive")
        self.hessian_rate = as_number(hessian_rate, "hessian_rate", sign="non-negative")
        self._configure(
            None,
            dither,
            theta0=theta0,
            gain=rate,
            bounds=bounds,
            maximize=maximize,
            settling_time=settling_time,
            hessian=self.hessian,
            low_pass=self.low_pass,
            hessian_rate=self.hessian_rate,
            warm_up=warm_up,
        )
        del self._settings["network"]
        mixing = np.eye(size) if dither.mixing is None else dither.mixing
        axes = dither.amplitude.reshape(-1, 1) * mixing
        block = newton_law.block(
            self.law,
            axes,
            self.hessian,
            sign=sign,
            gain=rate,
            low_pass=self.low_pass,
            hessian_rate=self.hessian_rate,
        )
        blocks = [block, stages.probe(self.law), dither]
        Diagram.__init__(self, blocks, name="Newton seeking", outputs=["u", "theta"])

    def _follows_bounds(self) -> bool:
        """Even with mixing, since the step is the best one within the bounds."""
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


def _distinct_harmonics(count: int) -> Floats:
    """Whole numbers within an octave whose sums and differences are all distinct.

    They are the marks of a Golomb ruler, found greedily, and shifted up by its length.
    """
    marks, differences = [0], set[int]()
    while len(marks) < count:
        mark = marks[-1] + 1
        while any(mark - other in differences for other in marks):
            mark += 1
        differences.update(mark - other for other in marks)
        marks.append(mark)
    return np.array(marks, dtype=np.float64) + marks[-1] + 1


def _line_spacing(frequencies: Floats) -> float:
    """The least distance between the frequencies at which a quadratic plant answers the dither."""
    omega = frequencies.ravel()
    pairs = [(abs(a - b), a + b) for a, b in combinations(omega, 2)]
    return float(np.diff(np.sort([0.0, *omega, *(2 * omega), *np.ravel(pairs)])).min())


def _check_dither(dither: Dither) -> None:
    if not isinstance(dither, Sinusoids) or dither.decay or not dither.amplitude.all():
        raise InputError(
            "Newton seeking needs Sinusoids that do not decay, with an amplitude for every "
            f"parameter; got {dither!r:.100}."
        )
    if _line_spacing(dither.frequencies) <= SAME_FREQUENCY * dither.spectrum.highest:
        good = ", ".join(f"{each:g}" for each in _distinct_harmonics(dither.frequencies.size))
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
