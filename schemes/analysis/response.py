"""How a plant held at an input answers small sinusoids. The analysis may use this; no scheme."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dynsys.analysis.opened import Linear, OpenedLoop
from dynsys.analysis.transfer import frequency_response
from dynsys.arguments import Floats, Phasors, SparseMatrix, listing
from dynsys.errors import InputError
from dynsys.evaluation.differences import differences
from dynsys.evaluation.flat import FlatSystem
from dynsys.evaluation.pade import flat_system
from dynsys.evaluation.plan import Plan
from schemes.experiments.probing import Plant, as_plant, is_static, measured, static_map
from schemes.seeking.base import DSPA
from schemes.seeking.continuous import ContinuousDSPA
from schemes.seeking.resolvent import Resolvent

STEPS_IN_AMPLITUDE = 20  # of the central differences that linearize a static plant
_STEP_WITHOUT_DITHER = 1e-6
_PADE = 10  # for the plant's rest and poles; its response to the dither has the exact delays
_STRETCH = 1e-6  # of all delays, whose effect on the phase shows the dead time
_MOST_NEWTON_STEPS = 60
_MOST_HALVINGS = 30  # of one of them
_TOLERANCE = 1e-10  # of the steady state, relative to its size
_SETTLING_TIME_CONSTANTS = 4  # which leave 2% of a step


class PlantResponse:
    """A plant's steady state and linearization as functions of a flat input θ."""

    def __init__(self, plant: Plant, theta0: Floats, steps: Floats) -> None:
        system = as_plant(plant)
        self._steps = steps.ravel()
        self._flat: FlatSystem | None = None
        self._delayed: OpenedLoop | None = None
        if system is None or is_static(system):
            self._function = static_map(plant, theta0.shape)
        else:
            self._flat = flat_system(system.spec, [measured(system)], _PADE)
            if self._flat.inputs.size != theta0.size:
                raise InputError(f"{system!r} does not fit a θ of shape {theta0.shape}.")
            self._state = self._flat.start(0.0, None, theta0.ravel())
            if (plan := Plan(system.spec)).look_ups:
                places = {"inputs": self._flat.inputs, "outputs": self._flat.outputs}
                self._delayed = OpenedLoop(plan, 0.0, **places)

    def steady(self, theta: Floats) -> Floats:
        """The measurements at rest."""
        if self._flat is None:
            return self._function(0.0, theta)
        return self._flat.output(0.0, self._steady_state(self._flat, theta), theta)

    def _steady_state(self, flat: FlatSystem, theta: Floats) -> Floats:
        """Newton's method from the last rest; a step is halved while the next would be longer."""
        x = self._state
        for _ in range(_MOST_NEWTON_STEPS):
            inverse = np.linalg.pinv(flat.matrices(0.0, x, theta)[0])
            move = -inverse @ flat.derivative(0.0, x, theta)
            full = np.linalg.norm(move)
            for _ in range(_MOST_HALVINGS):
                left = np.linalg.norm(inverse @ flat.derivative(0.0, x + move, theta))
                if left <= _TOLERANCE * max(np.linalg.norm(x + move), np.linalg.norm(self._steps)):
                    self._state = x + move
                    return self._state
                if left < full:
                    break
                move /= 2
            x = x + move
        raise InputError("No steady state of the plant was found, and the analysis needs one.")

    def _linearized(self, theta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D at the steady state."""
        if self._flat is None:
            slopes = differences(self.steady, theta, self._steps)
            return np.zeros((0, 0)), np.zeros((0, theta.size)), slopes[:, :0], slopes
        return self._flat.matrices(0.0, self._steady_state(self._flat, theta), theta)

    def poles(self, theta: Floats) -> Phasors:
        """The poles; a static plant has none."""
        matrix = np.zeros((0, 0)) if self._flat is None else self._linearized(theta)[0]
        return np.asarray(np.linalg.eigvals(matrix))

    def slopes(self, theta: Floats) -> Floats:
        """∂z/∂θ at the steady state."""
        a, b, c, d = self._linearized(theta)
        return np.asarray(d - c @ np.linalg.lstsq(a, b)[0])

    def phasors(self, theta: Floats, frequencies: Floats, probe: SparseMatrix) -> Phasors:
        """The measurements' phasors, for a column of input phasors at each frequency."""
        if self._delayed is not None:
            responses = frequency_response(self._with_delays(theta), frequencies)
            return np.asarray(np.einsum("lzu,ul->zl", responses, probe.toarray()))
        a, b, c, d = self._linearized(theta)
        return np.asarray(c @ Resolvent(a)(1j * frequencies, b @ probe) + d @ probe)

    def _with_delays(self, theta: Floats) -> Linear:
        flat, loop = self._flat, self._delayed
        assert flat is not None and loop is not None
        x = self._steady_state(flat, theta)
        flat.derivative(0.0, x, theta)
        late = flat.space.memory[loop.targets]
        return loop.linearized(np.concatenate([x[: loop.plan.size], late, theta]))

    def dead_times(self, points: Sequence[Floats], frequency: float) -> Floats:
        """For each input, the delay of its paths to the measurements, weighted by their gains."""
        if self._delayed is None:
            return np.zeros(self._steps.size)
        turned, power = np.zeros((2, self._steps.size))
        for theta in points:
            linear = self._with_delays(theta)
            later = linear.model._replace(seconds=linear.model.seconds * (1 + _STRETCH))
            (now,), (then,) = (
                frequency_response(each, np.array([frequency]))
                for each in (linear, linear._replace(model=later))
            )
            turned += (now * then.conj()).imag.sum(axis=0)
            power += (np.abs(now) ** 2).sum(axis=0)
        return np.asarray(turned / np.where(power, power, 1.0) / (frequency * _STRETCH)).clip(0)


class AveragedField:
    """The mean of the demodulated signal at a frozen θ, to first order in the amplitude."""

    def __init__(self, plant: Plant, scheme: object) -> None:
        if not isinstance(scheme, DSPA):
            raise InputError(f"scheme must be a D-SPA scheme, got {scheme!r:.60}.")
        self.scheme: DSPA = scheme
        if isinstance(scheme, ContinuousDSPA):
            _require_response_of_own_filters(scheme)
        self._lines = scheme.dither.spectrum.lines()
        self._reference = self._lines.reference.tocoo()
        peak = scheme.dither.amplitude.reshape(scheme.theta0.shape)
        steps = np.where(peak, peak / STEPS_IN_AMPLITUDE, _STEP_WITHOUT_DITHER)
        self.response = PlantResponse(plant, scheme.theta0, steps)
        self._check_plant()
        self._owners = np.arange(peak.size) // (peak.size // scheme.law.agents)

    def _check_plant(self) -> None:
        scheme, start = self.scheme, self.scheme.theta0.ravel()
        if (count := self.response.steady(start).size) != scheme.law.agents:
            raise InputError(
                f"The plant gives {count} measurements for {scheme.law.agents} agents."
            )
        if (growth := self.response.poles(start).real.max(initial=-np.inf)) >= 0:
            raise InputError(f"Averaging needs a stable plant, but it has a pole at {growth:.3g}.")
        period = scheme.settings.get("period") if scheme.is_sampled else None
        if period and -growth * period < _SETTLING_TIME_CONSTANTS:
            raise InputError(
                "The analysis of a sampled scheme takes the plant to settle within a period, but "
                f"{period:g} s is only {-growth * period:.2g} of its time constants."
            )

    @cached_property
    def dead_times(self) -> Floats:
        """For each entry of θ, how late the plant's delays make it act. A sampled law waits."""
        scheme, start = self.scheme, self.scheme.theta0.ravel()
        if scheme.is_sampled:
            return np.zeros(start.size)
        # The start may be the optimum, where no input moves a measurement.
        beside = start + scheme.dither.amplitude.ravel() * np.linspace(0.5, 1.0, start.size)
        return self.response.dead_times([start, beside], scheme.dither.spectrum.lowest)

    def rates(self, theta: Floats) -> Phasors:
        """The eigenvalues of θ' = ±α · field(θ), which has no filter and no delay."""
        scheme = self.scheme
        steps = np.maximum(scheme.dither.amplitude.ravel() / STEPS_IN_AMPLITUDE, 1e-9)
        slopes = differences(self, theta.ravel(), steps)
        return np.linalg.eigvals(scheme.law.signed_gain.reshape(-1, 1) * slopes).astype(complex)

    def __call__(self, theta: Floats) -> Floats:
        frequencies, probe = self._lines.frequencies, self._lines.probe
        if self.scheme.is_sampled:  # it lets the plant settle
            phasors = self.response.slopes(theta) @ probe
        else:
            phasors = self.response.phasors(theta, frequencies, probe)
        received = self.scheme.frequency_response(frequencies, phasors)
        # The product of two sinusoids with the phasors p and q has the mean Re(p* q) / 2.
        parameter, line = self._reference.row, self._reference.col
        products = (self._reference.data.conj() * received[self._owners[parameter], line]).real
        return np.bincount(parameter, products, theta.size) / 2


def _require_response_of_own_filters(scheme: ContinuousDSPA) -> None:
    """Refuse a law whose `frequency_response` was written for a demodulation with fewer states."""
    law = type(scheme)
    author = next(base for base in law.__mro__ if "frequency_response" in vars(base))
    if not issubclass(author, ContinuousDSPA) or author.demodulation is law.demodulation:
        return
    described = {key for block in author.demodulation(scheme) for key in block.states}
    actual = {key for block in scheme.demodulation() for key in block.states}
    if added := sorted(actual - described):
        raise InputError(
            f"{law.__name__}.demodulation adds the states {listing(added)}, which the analysis "
            "cannot see. If they filter y, override frequency_response, and multiply the inherited "
            "one by the filter's. If they filter the product, move them to adaptation."
        )
