"""A system with each delay replaced by a Padé approximation, which makes it an ODE."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from dynsys.arguments import Floats, as_count
from dynsys.errors import RunError
from dynsys.evaluation.flat import FlatSystem
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.spec import Part, SystemSpec
from dynsys.evaluation.wirings import with_aliases
from dynsys.evaluation.workspace import InitialState, Workspace


def flat_system(system: SystemSpec, outputs: Sequence[str] | None, pade: int | None) -> FlatSystem:
    """The system as an ODE; a refusal if it is sampled, or has delays and no Padé order."""
    plan = Plan(system)
    if plan.sampled:
        plan.require_ode(
            "It has no continuous-time model; run it with dynsys.simulate, or build the loop with "
            "the continuous-time models of its sampled blocks."
        )
    if pade is None:
        plan.require_ode("Give pade=, the order of the Padé approximation to put in its place.")
        return FlatSystem(system, outputs)
    order = as_count(pade, "pade")
    return PadeSystem(system, outputs, order) if plan.look_ups else FlatSystem(system, outputs)


def pade_matrices(order: int) -> tuple[Floats, Floats, Floats, float]:
    """A, B, C and D of the (order, order) approximation of exp(−s), well scaled at any order.

    exp(−s) = 1 − 2/(1 + coth(s/2)), and coth(s/2) = 2/s + 1/(6/s + 1/(10/s + …)). Cut short, that
    fraction is a tridiagonal system in 1/s, which is then inverted.
    """
    first, weights = np.eye(order)[0], 4.0 * np.arange(order) + 2
    ladder = np.eye(order, k=-1) - np.eye(order, k=1) - np.diag(first)
    a = np.linalg.inv(ladder / weights[:, None])
    b = a @ (first / weights)
    return a, b, 2 * first @ a, float(1 + 2 * b[0])


class PadeSystem(FlatSystem):
    """The flat state is the system's, and then ``order`` states for each entry that is late."""

    def __init__(self, system: SystemSpec, outputs: Sequence[str] | None, order: int) -> None:
        self._exact = Workspace(Plan(system))
        delays = {
            names[key]: (names[delay.source], delay)
            for block, names in system.parts
            for key, delay in block.delayed.items()
        }
        # Nothing writes the delayed signals now but `_close_loop`.
        parts = tuple(Part(replace(block, delayed={}), names) for block, names in system.parts)
        super().__init__(with_aliases(system._replace(parts=parts), system.aliases), outputs)
        plan = self.space.plan
        self._targets = plan.places(delays)
        self._source_names = tuple(source for source, _ in delays.values())
        self._sources = np.concatenate(
            [plan.slices[source].start + delay.entries for source, delay in delays.values()]
        )
        seconds = np.concatenate([delay.seconds for _, delay in delays.values()])
        self._late = seconds > 0
        self._rates = 1 / seconds[self._late, None]
        self._a, self._b, self._c, d = pade_matrices(order)
        self._d = np.where(self._late, d, 1.0)
        self._passes = len(delays) + 2
        self._labels = [
            f"{label.replace('[', '_').rstrip(']')}_pade[{k}]"
            for label in np.array(self.labels(delays))[self._late]
            for k in range(order)
        ]
        self.size = plan.size + len(self._labels)

    def state_labels(self) -> list[str]:
        return super().state_labels() + self._labels

    def start(self, t: float, x: InitialState, u: Floats) -> Floats:
        """The approximations start at rest at the first value of each delayed signal."""
        self._exact.memory[self.inputs] = u
        own = self._exact.start(t, x)
        past = self.space.memory[self._targets] = self._exact.memory[self._targets]
        return np.append(own, np.outer(past[self._late], -np.linalg.solve(self._a, self._b)))

    def derivative(self, t: float, x: Floats, u: Floats) -> Floats:
        own, states = self._close_loop(t, x, u)
        rate = super().derivative(t, own, u)
        sources = self.space.memory[self._sources[self._late]]
        return np.append(rate, self._rates * (states @ self._a.T + np.outer(sources, self._b)))

    def output(self, t: float, x: Floats, u: Floats, *, finite: bool = True) -> Floats:
        return super().output(t, self._close_loop(t, x, u)[0], u, finite=finite)

    def _close_loop(self, t: float, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Set the delayed signals, which feed through; return the two parts of the state."""
        memory, size = self.space.memory, self.space.plan.size
        own, states = x[:size], np.reshape(x[size:], (-1, self._b.size))
        memory[:size], memory[self.inputs] = own, u
        free = np.zeros(self._late.size)
        free[self._late] = states @ self._c

        def residual(past: Floats) -> Floats:
            memory[self._targets] = past
            self._run(self._source_names, t, finite=False)
            return np.asarray(free + self._d * memory[self._sources] - past)

        past = np.nan_to_num(memory[self._targets])
        for _ in range(self._passes):  # enough for delays in series
            past = past + (change := residual(past))
        if np.abs(change).max() > 1e-14 * np.abs(past).max():  # a loop without a state
            solution = optimize.root(residual, past, tol=1e-14)
            past = solution.x
            if np.abs(solution.fun).max() > 1e-9 * (np.abs(past).max() + np.abs(free).max()):
                raise RunError(
                    "With Padé approximations, which feed through, this system has an algebraic "
                    "loop that cannot be solved. Put a lag in the loop, or change the order."
                )
        memory[self._targets] = past
        return own, states
