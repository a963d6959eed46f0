"""One run of the sampled scheme, driven by whoever holds the plant."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats
from dynsys.blocks.workspace import Workspace
from dynsys.errors import InputError, RunError, warn
from dynsys.progress import Interrupt, Progress
from dynsys.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    from schemes.seeking.sampled import SampledDSPA


class Trial:
    """The ask-and-tell form of `SampledDSPA`, from its ``start()``.

    Apply what `ask` returns, let the plant settle, and `tell` the measurements. Two such
    exchanges make a step: one at θ, and one at θ + μ.

    Attributes
    ----------
    theta : ndarray
        The set-point now.
    step : int
        The number of steps completed.
    """

    def __init__(self, scheme: "SampledDSPA", x0: Trajectory | None) -> None:
        self._scheme, self._signals = scheme, Workspace(scheme.dither._plan)
        self.theta, self.step = scheme.theta0.copy(), 0
        self._y: Floats = np.zeros(scheme._agents)
        if x0 is not None:
            state = x0._state_for({"theta": self.theta.shape, "y": self._y.shape})
            self.theta, self._y, self.step = state["theta"].copy(), state["y"], int(x0.final_time)
        self._unperturbed: Floats | None = None
        self._rows: list[tuple[Floats, ...]] = []

    def __repr__(self) -> str:
        return f"<Trial of {self._scheme!r} at step {self.step}>"

    def _dither(self, name: str) -> Floats:
        self._signals.rhs(self.step, np.zeros(0))
        return self._signals.view(name).reshape(self.theta.shape)

    def ask(self) -> Floats:
        """Return the input to apply next. It stays the same until `tell` is called."""
        if self._unperturbed is None:
            return self.theta.copy()
        perturbed: Floats = np.clip(self.theta + self._dither("mu"), *self._scheme._bounds)
        return perturbed

    def tell(self, measurements: ArrayLike) -> None:
        """Report what the agents measured. Measurements that are refused change nothing.

        Parameters
        ----------
        measurements : array_like, shape (agents,)
            One for each agent.
        """
        scheme = self._scheme
        z = as_floats(measurements, "The plant's measurements").ravel()
        if z.size != scheme._agents:
            raise InputError(f"The plant gave {z.size} measurements for {scheme._agents} agents.")
        if self._unperturbed is None:
            self._unperturbed = z
            return
        self._rows.append((self.theta, self._y, self.ask(), self._unperturbed))
        y = scheme._mix(self._y + z - self._unperturbed)
        change = np.repeat(y - self._y, self.theta.size // y.size).reshape(self.theta.shape)
        move = scheme._signed_gain * change * self._dither("_reference")
        self.theta, self._y = np.clip(self.theta + move, *scheme._room), y
        self.step, self._unperturbed = self.step + 1, None

    def result(self) -> Trajectory:
        """Return the completed steps. ``scheme.start(result)`` continues, also after a save."""
        return self._result("finished")

    def _result(self, status: str) -> Trajectory:
        scheme, count = self._scheme, len(self._rows)
        shapes = dict(
            zip(("theta", "y", "u", "z"), [self.theta.shape, self._y.shape] * 2, strict=True)
        )
        return Trajectory(
            np.arange(self.step - count, self.step, dtype=np.float64),
            {
                name: np.array([row[k] for row in self._rows]).reshape(count, *shape)
                for k, (name, shape) in enumerate(shapes.items())
            },
            status,
            float(self.step),
            {"theta": self.theta.copy(), "y": self._y.copy()},
            {"method": "sampled", "steps": count, "evaluations": 2 * count},
            dict(scheme.settings),
            None if scheme._fixed is None else scheme._fixed.nodes,
            seed=scheme.dither.parameters.get("seed"),
            _time_label="step",
        )

    def _drive(self, plant: Callable[[Floats], Any], steps: int, show: bool | None) -> Trajectory:
        with Interrupt() as interrupt, Progress("Seeking", steps, show=show) as bar:
            for done in range(steps):
                bar.update(done)
                if interrupt.requested:
                    warn(f"Interrupted after {done} of {steps} steps.", RuntimeWarning)
                    return self._result("interrupted")
                try:
                    self.tell(plant(self.ask()))
                    self.tell(plant(self.ask()))
                except Exception as error:
                    if isinstance(error, InputError) and not self._rows:
                        raise
                    raise RunError(
                        f"The plant failed at step {self.step}: {error} If θ has run away, lower "
                        "the gain or give bounds.",
                        self._result("failed"),
                    ) from error
        return self.result()
