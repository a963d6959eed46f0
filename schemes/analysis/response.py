"""How a plant held at an input answers small sinusoids. The analysis may use this; no scheme."""

import numpy as np

from dynsys.arguments import Floats, Phasors, SparseMatrix
from dynsys.errors import InputError
from dynsys.evaluation.differences import differences
from dynsys.evaluation.flat import FlatSystem
from dynsys.evaluation.pade import flat_system
from schemes.experiments.probing import Plant, as_plant, is_static, measured, static_map
from schemes.seeking.base import Seeker
from schemes.seeking.continuous import ContinuousDSPA
from schemes.seeking.resolvent import Resolvent
from schemes.seeking.sampled import SampledDSPA

_PADE = 10  # follows a delay's phase to 1e-3 over two turns


class Response:
    """A plant's steady state and linearization as functions of a flat input θ."""

    def __init__(self, plant: Plant, theta0: Floats, steps: Floats) -> None:
        system = as_plant(plant)
        self._steps, self._flat = steps.ravel(), None
        if system is None or is_static(system):
            self._function = static_map(plant, theta0.shape)
        else:
            self._flat = flat_system(system.spec, [measured(system)], _PADE)
            if self._flat.inputs.size != theta0.size:
                raise InputError(f"{system!r} does not fit a θ of shape {theta0.shape}.")
            self._state = self._flat.start(0.0, None, theta0.ravel())

    def steady(self, theta: Floats) -> Floats:
        """The measurements at rest."""
        if self._flat is None:
            return self._function(0.0, theta)
        return self._flat.output(0.0, self._steady_state(self._flat, theta), theta)

    def _steady_state(self, flat: FlatSystem, theta: Floats) -> Floats:
        """Newton's method from the last rest; a step is halved while the next would be longer."""
        x = self._state
        for _ in range(60):
            inverse = np.linalg.pinv(flat.matrices(0.0, x, theta)[0])
            move = -inverse @ flat.derivative(0.0, x, theta)
            full = np.linalg.norm(move)
            for _ in range(30):
                left = np.linalg.norm(inverse @ flat.derivative(0.0, x + move, theta))
                if left <= 1e-10 * max(np.linalg.norm(x + move), np.linalg.norm(self._steps)):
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
        a, b, c, d = self._linearized(theta)
        return np.asarray(c @ Resolvent(a)(1j * frequencies, b @ probe) + d @ probe)


class AveragedField:
    """The mean of the demodulated signal at a frozen θ, to first order in the amplitude."""

    def __init__(self, plant: Plant, scheme: Seeker) -> None:
        if not isinstance(scheme, ContinuousDSPA | SampledDSPA):
            raise InputError(f"scheme must be a D-SPA scheme, got {scheme!r:.60}.")
        peak = scheme.dither.amplitude.reshape(scheme.theta0.shape)
        self.scheme, self._lines = scheme, scheme.dither.spectrum.lines()
        self.response = Response(plant, scheme.theta0, np.where(peak, peak / 20, 1e-6))
        if (count := self.response.steady(scheme.theta0.ravel()).size) != scheme.law.agents:
            raise InputError(
                f"The plant gives {count} measurements for {scheme.law.agents} agents."
            )
        if (growth := self.response.poles(scheme.theta0.ravel()).real.max(initial=-np.inf)) >= 0:
            raise InputError(f"Averaging needs a stable plant, but it has a pole at {growth:.3g}.")
        if isinstance(scheme, SampledDSPA) and scheme.period and -growth * scheme.period < 4:
            raise InputError(
                "The analysis of a sampled scheme takes the plant to settle within a period, but "
                f"{scheme.period:g} s is only {-growth * scheme.period:.2g} of its time constants."
            )
        self._owner = np.arange(peak.size) // (peak.size // count)
        self._reference = self._lines.reference.tocoo()

    def __call__(self, theta: Floats) -> Floats:
        frequencies, probe, _ = self._lines
        if isinstance(self.scheme, SampledDSPA):  # it lets the plant settle
            phasors = self.response.slopes(theta) @ probe
        else:
            phasors = self.response.phasors(theta, frequencies, probe)
        demodulated, own = self.scheme.frequency_response(frequencies, phasors), self._reference
        products = (own.data.conj() * demodulated[self._owner[own.row], own.col]).real
        return np.bincount(own.row, products, theta.size) / 2
