"""How a plant held at an input answers small sinusoids. The analysis may use this; no scheme."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats
from dynsys.blocks.flat import FlatSystem, differences
from dynsys.errors import InputError
from schemes.seeking.resolvent import Resolvent
from schemes.seeking.sampled import SampledDSPA
from schemes.seeking.settings import Seeker
from schemes.tuning.probing import as_function, as_plant, measured


class Response:
    """A plant's steady state and linearization as functions of a flat input θ."""

    def __init__(self, plant: Any, theta0: Floats, steps: Floats) -> None:
        system = as_plant(plant)
        self._shape, self._steps, self._flat = theta0.shape, steps.ravel(), None
        if system is None or not system.states:
            self._function = as_function(plant, theta0, steps)
        else:
            self._flat = FlatSystem(system, [measured(system)])
            if self._flat.inputs.size != theta0.size:
                raise InputError(f"{system!r} does not fit a θ of shape {theta0.shape}.")
            self._flat.space.memory[self._flat.inputs] = theta0.ravel()
            self._state = self._flat.space.start(0.0)

    def steady(self, theta: Floats) -> Floats:
        """The measurements at rest."""
        if self._flat is None:
            return self._function(theta.reshape(self._shape))
        return self._flat.output(0.0, self._rest(self._flat, theta), theta)

    def _rest(self, flat: FlatSystem, theta: Floats) -> Floats:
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

    def poles(self, theta: Floats) -> NDArray[Any]:
        """The poles; a static plant has none."""
        if self._flat is None:
            return np.zeros(0)
        return np.linalg.eigvals(self._flat.matrices(0.0, self._rest(self._flat, theta), theta)[0])

    def slopes(self, theta: Floats) -> Floats:
        """∂z/∂θ at rest."""
        if self._flat is None:
            return differences(self.steady, theta, self._steps)
        a, b, c, d = self._flat.matrices(0.0, self._rest(self._flat, theta), theta)
        slopes: Floats = d - c @ np.linalg.lstsq(a, b)[0]
        return slopes

    def phasors(self, theta: Floats, frequencies: Floats, probe: Any) -> NDArray[Any]:
        """The measurements' phasors, for a column of input phasors at each frequency."""
        if self._flat is None:
            return np.asarray(self.slopes(theta) @ probe)
        a, b, c, d = self._flat.matrices(0.0, self._rest(self._flat, theta), theta)
        return np.asarray(c @ Resolvent(a)(1j * frequencies, b @ probe) + d @ probe)


class AveragedField:
    """The mean of the demodulated signal at a frozen θ, to first order in the amplitude."""

    def __init__(self, plant: Any, scheme: Seeker) -> None:
        if not isinstance(scheme, Seeker):
            raise InputError(f"scheme must be a D-SPA scheme, got {scheme!r:.60}.")
        peak = scheme.dither.amplitude.reshape(scheme.theta0.shape)
        self.scheme, self._lines = scheme, scheme.dither._lines()
        self.response = Response(plant, scheme.theta0, np.where(peak, peak / 20, 1e-6))
        if (count := self.response.steady(scheme.theta0.ravel()).size) != scheme._agents:
            raise InputError(f"The plant gives {count} measurements for {scheme._agents} agents.")
        if (growth := self.response.poles(scheme.theta0.ravel()).real.max(initial=-1.0)) >= 0:
            raise InputError(f"Averaging needs a stable plant, but it has a pole at {growth:.3g}.")
        self._owner = np.arange(peak.size) // (peak.size // count)
        self._reference = self._lines.reference.tocoo()

    def __call__(self, theta: Floats) -> Floats:
        frequencies, probe, _ = self._lines
        if isinstance(self.scheme, SampledDSPA):  # it lets the plant settle
            phasors = self.response.slopes(theta) @ probe
        else:
            phasors = self.response.phasors(theta, frequencies, probe)
        heard, own = self.scheme._heard(frequencies, phasors), self._reference
        products = (own.data.conj() * heard[self._owner[own.row], own.col]).real
        return np.bincount(own.row, products, theta.size) / 2
