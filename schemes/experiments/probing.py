"""Experiments on a plant: hold an input, and watch the measurements."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Shape, as_floats, listing
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram, SystemLike, as_system
from dynsys.blocks.system import System
from dynsys.errors import InputError, RunError
from dynsys.evaluation.flat import FlatSystem
from dynsys.evaluation.plan import Plan
from dynsys.simulation.run import simulate

#: A system, or a function from the input to the measurements.
Plant: TypeAlias = SystemLike | Callable[[Floats], ArrayLike]

_SETTLED = 1e-4  # the share of a response that may be left in the second half of an experiment
_SAMPLES = 201


def as_plant(plant: Plant) -> System | None:
    """The plant as a system with one input; None for a bare function."""
    if callable(plant) and not (isinstance(plant, System) or hasattr(plant, "isdtime")):
        return None
    system = as_system(plant)
    if len(system.inputs) != 1 or not system.outputs:
        raise InputError(
            f"A plant has one input and an output, but '{system.name}' has the inputs "
            f"[{listing(system.inputs)}] and the outputs [{listing(system.outputs)}]."
        )
    return system


def is_static(system: System) -> bool:
    """Whether a system's output follows its input at once."""
    return not (system.states or Plan(system.spec).has_memory)


def measured(system: System) -> str:
    """The name of the output that a scheme reads."""
    return "z" if "z" in system.outputs else next(iter(system.outputs))


def input_shape(plant: Plant, theta0: ArrayLike, agents: int) -> Shape:
    """The shape of a plant's input; a bare function's is that of the start, or one per agent."""
    system = as_plant(plant)
    return np.shape(theta0) or (agents,) if system is None else next(iter(system.inputs.values()))


def as_function(plant: Plant, theta0: Floats, step: Floats) -> Callable[[Floats], Floats]:
    """From an input to the settled measurements. ``step`` is a move of a typical size."""
    system = as_plant(plant)
    if system is None:
        assert callable(plant)
        return lambda u: as_floats(plant(u.copy()), "The plant's measurements").ravel()
    (shape,) = system.inputs.values()
    if np.prod(shape) != theta0.size:
        raise InputError(f"The plant's input has shape {shape}, but theta0 has {theta0.shape}.")
    if not is_static(system):
        return StepTests(system, theta0, step)
    flat, none = FlatSystem(system.spec, [measured(system)]), np.zeros(0)
    return lambda u: flat.output(0.0, none, u.ravel())


class StepTests:
    """Steps of a dynamic plant from its rest at one input. Calling it gives the final values.

    Every test starts at time zero, and is compared with one without a step, so that seeded noise
    and changes that are due later do not disturb it.
    """

    def __init__(self, system: System, theta0: Floats, step: Floats) -> None:
        ((self._name, self._shape),) = system.inputs.items()
        held = Block("input", states={self._name: theta0.reshape(self._shape)})
        self._loop, self._output = Diagram([system, held], name=system.name), measured(system)
        self._rate = max(part.block.rate for part in system.spec.parts)
        self._theta0, self.duration = theta0, 1e-3
        self.rest = self._loop.unpack(self._loop.x0)
        moves = step * np.random.default_rng(0).uniform(0.5, 1.0, step.shape)
        for _ in range(20):
            self._baseline, self.rest = self._run(theta0)
            baseline, moved = self._run(theta0)[0], self._run(theta0 + moves)[0]
            self._baseline, response = baseline - self._baseline, moved - baseline
            size, late = np.abs(response).max(), np.ptp(response[_SAMPLES // 2 :], axis=0).max()
            if size > 0 and max(late, np.abs(self._baseline).max()) <= _SETTLED * size:
                self._baseline = baseline
                return
            self.duration *= 4
        raise InputError(
            f"The measurements of '{system.name}' do not settle at a new value after a step in its "
            "input. Extremum seeking needs a stable plant that responds: stabilize it first."
        )

    def _run(self, u: Floats) -> tuple[Floats, dict[str, Floats]]:
        start = {**self.rest, self._name: u.reshape(self._shape)}
        times = np.linspace(0, self.duration, _SAMPLES)
        stiff = self._rate > 1e3 / self.duration
        try:
            run = simulate(
                self._loop,
                self.duration,
                t_eval=times,
                x0=start,
                method=None if stiff else "compiled",
                progress=False,
            )
        except RunError as error:
            raise InputError(
                f"The plant failed in a step test, and may be unstable. {error}"
            ) from error
        return run[self._output].reshape(_SAMPLES, -1), dict(run.final_state)

    def __call__(self, u: Floats) -> Floats:
        final: Floats = self._run(u)[0][-1]
        return final

    def delays(self, step: Floats) -> Floats:
        """For each input, the mean time by which the measurements lag a step in it."""
        delays = np.zeros(step.size)
        for k in np.flatnonzero(step):
            u = self._theta0.copy()
            u.flat[k] += step.flat[k]
            response = self._run(u)[0] - self._baseline
            left = np.linalg.norm(response - response[-1], axis=1)
            size = np.linalg.norm(response, axis=1).max()
            delays[k] = np.trapezoid(left, dx=self.duration / (_SAMPLES - 1)) / (size or np.inf)
        return delays.reshape(step.shape)
