"""One run of the sampled scheme, driven by whoever holds the plant."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats
from dynsys.errors import InputError, RunError, warn
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import Workspace
from dynsys.progress import Interrupt, Progress
from dynsys.simulation.trajectory import Trajectory, final_state_for
from schemes.consensus.messages import whole_network
from schemes.seeking.law import UpdateLaw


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

    def __init__(
        self,
        law: UpdateLaw,
        mix: Callable[[Floats], Floats],
        settings: Mapping[str, object],
        label: str,
        x0: Trajectory | None,
    ) -> None:
        self._law, self._mix, self._settings, self._label = law, mix, settings, label
        self._signals = Workspace(Plan(law.dither.spec))
        self.theta, self.step = law.theta0.copy(), 0
        self._y: Floats = np.zeros(law.agents)
        if x0 is not None:
            state = final_state_for(x0, {"theta": self.theta.shape, "y": self._y.shape})
            self.theta, self._y, self.step = state["theta"].copy(), state["y"], int(x0.final_time)
        self._unperturbed: Floats | None = None
        self._rows: list[tuple[Floats, ...]] = []

    def __repr__(self) -> str:
        return f"<Trial of {self._label} at step {self.step}>"

    def _dither(self, name: str) -> Floats:
        self._signals.rhs(self.step, np.zeros(0))
        return self._signals.view(name).reshape(self.theta.shape)

    def ask(self) -> Floats:
        """Return the input to apply next. It stays the same until `tell` is called."""
        if self._unperturbed is None:
            return self.theta.copy()
        perturbed: Floats = np.clip(self.theta + self._dither("mu"), *self._law.input_bounds)
        return perturbed

    def tell(self, measurements: ArrayLike) -> None:
        """Report what the agents measured. Measurements that are refused change nothing.

        Parameters
        ----------
        measurements : array_like, shape (agents,)
            One for each agent.
        """
        law = self._law
        z = as_floats(measurements, "The plant's measurements").ravel()
        if z.size != law.agents:
            raise InputError(f"The plant gave {z.size} measurements for {law.agents} agents.")
        if self._unperturbed is None:
            self._unperturbed = z
            return
        self._rows.append((self.theta, self._y, self.ask(), self._unperturbed))
        y = self._mix(self._y + z - self._unperturbed)
        change = np.repeat(y - self._y, self.theta.size // y.size).reshape(self.theta.shape)
        move = law.signed_gain * change * self._dither("_reference")
        self.theta, self._y = np.clip(self.theta + move, *law.theta_bounds), y
        self.step, self._unperturbed = self.step + 1, None

    def result(self) -> Trajectory:
        """Return the completed steps. ``scheme.start(result)`` continues, also after a save."""
        law, count = self._law, len(self._rows)
        shapes = dict(
            zip(("theta", "y", "u", "z"), [self.theta.shape, self._y.shape] * 2, strict=True)
        )
        return Trajectory(
            np.arange(self.step - count, self.step, dtype=np.float64),
            {
                name: np.array([row[k] for row in self._rows]).reshape(count, *shape)
                for k, (name, shape) in enumerate(shapes.items())
            },
            "finished",
            float(self.step),
            {"theta": self.theta.copy(), "y": self._y.copy()},
            {"method": "sampled", "steps": count, "evaluations": 2 * count},
            dict(self._settings),
            None if law.network is None else whole_network(law.network).nodes,
            seed=law.dither.parameters.get("seed"),
            _time_label="step",
        )


def run_trial(
    trial: Trial, plant: Callable[[Floats], ArrayLike], steps: int, show: bool | None
) -> Trajectory:
    """Make some steps on a plant that is a function."""
    with Interrupt() as interrupt, Progress("Seeking", steps, show=show) as bar:
        for done in range(steps):
            bar.update(done)
            if interrupt.requested:
                warn(f"Interrupted after {done} of {steps} steps.", RuntimeWarning)
                return replace(trial.result(), status="interrupted")
            try:
                trial.tell(plant(trial.ask()))
                trial.tell(plant(trial.ask()))
            except Exception as error:
                if isinstance(error, InputError) and not done:
                    raise
                raise RunError(
                    f"The plant failed at step {trial.step}: {error} If θ has run away, lower "
                    "the gain or give bounds.",
                    replace(trial.result(), status="failed"),
                ) from error
    return trial.result()
