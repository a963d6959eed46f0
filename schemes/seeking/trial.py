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
from schemes.seeking.sampled_step import EARLY, StepRule, advance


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
        rule: StepRule,
        settings: Mapping[str, object],
        label: str,
        x0: Trajectory | None,
    ) -> None:
        self._law, self._rule, self._settings, self._label = law, rule, settings, label
        self._step_time = step_time(settings)
        self._signals = Workspace(Plan(law.dither.spec))
        self.theta, self.step = law.theta0.copy(), 0
        self._y: Floats = np.zeros(law.agents)
        if x0 is not None:
            # A run on a dynamic plant holds the plant's states too.
            own = {key: value for key, value in x0.final_state.items() if key in ("theta", "y")}
            shapes = {"theta": self.theta.shape, "y": self._y.shape}
            state = final_state_for(replace(x0, final_state=own or x0.final_state), shapes)
            self.theta, self._y = state["theta"].copy(), state["y"].copy()
            self.step = round(x0.final_time / self._step_time)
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
        self.theta, self._y = self.theta.copy(), self._y.copy()
        reference = self._dither("_reference").ravel()
        advance(
            self._rule, self.step, z - self._unperturbed, reference, self.theta.ravel(), self._y
        )
        self.step, self._unperturbed = self.step + 1, None

    def result(self) -> Trajectory:
        """Return the completed steps. ``scheme.start(result)`` continues, also after a save."""
        law, count = self._law, len(self._rows)
        shapes = dict(
            zip(("theta", "y", "u", "z"), [self.theta.shape, self._y.shape] * 2, strict=True)
        )
        return Trajectory(
            np.arange(self.step - count, self.step, dtype=np.float64) * self._step_time,
            {
                name: np.array([row[k] for row in self._rows]).reshape(count, *shape)
                for k, (name, shape) in enumerate(shapes.items())
            },
            "finished",
            self.step * self._step_time,
            {"theta": self.theta.copy(), "y": self._y.copy()},
            {"method": "sampled", "steps": count, "evaluations": 2 * count},
            dict(self._settings),
            None if law.network is None else whole_network(law.network).nodes,
            seed=law.dither.parameters.get("seed"),
            _time_label="time (s)" if self._settings.get("period") else "step",
        )


def step_time(settings: Mapping[str, object]) -> float:
    """How long a step lasts in a run's time: two periods, or one step without a clock."""
    period = settings.get("period")
    return 2 * period if isinstance(period, float) else 1.0


def run_trial(
    trial: Trial,
    plant: Callable[[float, Floats], ArrayLike],
    hold: float,
    steps: int,
    show: bool | None,
) -> Trajectory:
    """Make some steps on a function of the time and the input, which is held that long."""
    with Interrupt() as interrupt, Progress("Seeking", steps, show=show) as bar:
        for done in range(steps):
            bar.update(done)
            if interrupt.requested:
                warn(f"Interrupted after {done} of {steps} steps.", RuntimeWarning)
                return replace(trial.result(), status="interrupted")
            try:
                for end in (2 * trial.step + 1, 2 * trial.step + 2):
                    trial.tell(plant((end - EARLY) * hold, trial.ask()))
            except Exception as error:
                if isinstance(error, InputError) and not done:
                    raise
                raise RunError(
                    f"The plant failed at step {trial.step}: {error} If θ has run away, lower "
                    "the gain or give bounds.",
                    replace(trial.result(), status="failed"),
                ) from error
    return trial.result()
