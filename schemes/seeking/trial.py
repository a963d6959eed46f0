"""A run of the sampled scheme: by ask and tell, on a function, or in a simulated loop."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, as_floats
from dynsys.blocks.diagram import Diagram
from dynsys.errors import InputError, RunError, warn
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import InitialState, Workspace
from dynsys.progress import Interrupt, Progress
from dynsys.simulation.run import simulate
from dynsys.simulation.trajectory import Trajectory, final_state_for
from schemes.consensus.messages import whole_network
from schemes.seeking.sampled_step import EARLY, StepRule, advance
from schemes.seeking.scheme import Setting, UpdateLaw

#: What one step hands to the next.
STEP_STATES = ("theta", "y")


class _Row(NamedTuple):
    """What a run records of a step."""

    theta: Floats
    y: Floats
    u: Floats  # with the dither
    z: Floats  # without it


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
        settings: Mapping[str, Setting],
        label: str,
        x0: Trajectory | None,
    ) -> None:
        self._law, self._rule, self._settings, self._label = law, rule, settings, label
        self._step_time = step_time(settings["period"])
        self._signals = Workspace(Plan(law.dither.spec))
        self.theta, self.step = law.theta0.copy(), 0
        self._y: Floats = np.zeros(law.agents)
        if x0 is not None:
            # A run on a dynamic plant holds the plant's states too.
            own = {key: value for key, value in x0.final_state.items() if key in STEP_STATES}
            shapes = {"theta": self.theta.shape, "y": self._y.shape}
            state = final_state_for(replace(x0, final_state=own or x0.final_state), shapes)
            self.theta, self._y = state["theta"].copy(), state["y"].copy()
            self.step = round(x0.final_time / self._step_time)
        self._unperturbed: Floats | None = None
        self._rows: list[_Row] = []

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
        self._rows.append(_Row(self.theta, self._y, self.ask(), self._unperturbed))
        self.theta, self._y = self.theta.copy(), self._y.copy()
        reference = self._dither("_reference").ravel()
        change = z - self._unperturbed
        advance(self._rule, self.step, change, reference, self.theta.ravel(), self._y)
        self.step, self._unperturbed = self.step + 1, None

    def result(self) -> Trajectory:
        """Return the completed steps. ``scheme.start(result)`` continues, also after a save."""
        law, count = self._law, len(self._rows)
        of_input, of_agents = self.theta.shape, self._y.shape
        shapes = {"theta": of_input, "y": of_agents, "u": of_input, "z": of_agents}
        values = {
            name: np.array([getattr(row, name) for row in self._rows]).reshape(count, *shape)
            for name, shape in shapes.items()
        }
        return Trajectory(
            t=np.arange(self.step - count, self.step, dtype=np.float64) * self._step_time,
            _values=values,
            status="finished",
            final_time=self.step * self._step_time,
            final_state={"theta": self.theta.copy(), "y": self._y.copy()},
            statistics={"method": "sampled", "steps": count, "evaluations": 2 * count},
            parameters=dict(self._settings),
            agents=None if law.network is None else whole_network(law.network).nodes,
            seed=law.dither.parameters.get("seed"),
            _time_label="time (s)" if self._settings.get("period") else "step",
        )


def step_time(period: float | None) -> float:
    """How long a step lasts in a run's time: two periods, or one step without a clock."""
    return 1.0 if period is None else 2 * period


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
                if isinstance(error, InputError) and done == 0:  # the plant does not fit at all
                    raise
                raise RunError(
                    f"The plant failed at step {trial.step}: {error} If θ has run away, lower "
                    "the gain or give bounds.",
                    replace(trial.result(), status="failed"),
                ) from error
    return trial.result()


def run_loop(
    loop: Diagram,
    hold: float,
    empty: Trajectory,
    step_time: float,
    steps: int,
    x0: InitialState | Trajectory,
    progress: bool | None,
) -> Trajectory:
    """Make some steps after the result ``empty`` of a trial that has made none.

    Each input is held for ``hold`` seconds, and a step takes ``step_time`` of the result's time.
    """
    first = round(empty.final_time / step_time)
    ticks = 2 * first + np.arange(1, 2 * steps + 1)
    span = 2 * first * hold, ticks[-1] * hold
    if isinstance(x0, Trajectory):
        states = {key: value for key, value in x0.final_state.items() if key not in STEP_STATES}
        x0 = replace(x0, final_state=states, final_time=span[0])
    times = np.append((ticks - EARLY) * hold, span[1])
    try:
        run = simulate(loop, span, t_eval=times, x0=x0, method="compiled", progress=progress)
    except RunError as error:
        error.result = _in_steps(error.result, empty, step_time)
        raise
    return _in_steps(run, empty, step_time)


def _in_steps(run: Trajectory, empty: Trajectory, step_time: float) -> Trajectory:
    """A row for each whole step, from the two samples that it has in the simulation."""
    steps = max(run.t.size - 1, 0) // 2
    values = {key: run[key][: 2 * steps : 2] for key in STEP_STATES}
    values["u"] = run["u"][1 : 2 * steps : 2].reshape(values["theta"].shape)
    values["z"] = run["z"][: 2 * steps : 2].reshape(values["y"].shape)
    final = {key: run[key][2 * steps] for key in STEP_STATES} if steps else empty.final_state
    finished = run.status == "finished"
    return replace(
        empty,
        t=empty.final_time + step_time * np.arange(steps),
        _values=values,
        status=run.status,
        final_time=empty.final_time + step_time * steps,
        final_state={**final, **(run.final_state if finished else {})},
        statistics={**empty.statistics, "steps": steps, "evaluations": 2 * steps},
        spec=run.spec if finished else None,
    )
