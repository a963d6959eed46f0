"""What the flows share: checks, and a problem's routines as blocks."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Phasors, Shape, SparseMatrix
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.system import System
from dynsys.errors import InputError, warn
from dynsys.problems.nearest import is_strongly_convex, nearest_minimizer
from dynsys.problems.problem import Problem, require_problem
from dynsys.problems.routine import Function, Routine, as_points, compiled_if
from dynsys.simulation.trajectory import Trajectory
from schemes.consensus.coupling import Coupling
from schemes.consensus.limits import MOST_AGENTS_FOR_MODES, modes_of, warn_if_a_mode_grows
from schemes.consensus.messages import Topology


class Flow(Diagram):
    """The base of the flows. The output is ``x``, a row for each agent."""

    def _check(self, problem: Problem, network: Topology, x0: ArrayLike, gain: float) -> None:
        self.problem = require_problem(problem)
        self._coupling = Coupling(network, type(self).__name__, gain)
        self.law = self._coupling.law
        if problem.agents != self._coupling.agents:
            raise InputError(
                f"The problem has {problem.agents} agents, but the network {self._coupling.agents}."
            )
        self._shape = (problem.agents, problem.dimension)
        self._first = as_points(x0, *self._shape, "x0")
        self._curvature = float(problem.spec.cost.lipschitz.max())
        if not np.isfinite(self._curvature):
            raise InputError(
                "A flow needs a smooth cost. Give the part that is not smooth as a regularizer; "
                "and keep a set away from where the gradient is infinite, as by Box(1e-6, ...)."
            )

    def _warn_of_growing_mode(self, roots: Callable[[Phasors], Phasors]) -> None:
        """Warn if a mode of a digraph's Laplacian grows; ``roots`` gives the modes' rates."""
        network = self._coupling.network
        if not network.is_directed:
            return
        if network.agents > MOST_AGENTS_FOR_MODES:
            warn(f"{type(self).__name__} is proved stable on undirected networks only.")
            return
        modes = modes_of(network)
        if (growth := roots(modes).real.max()) > 1e-9 * np.abs(modes).max():
            warn(
                f"{type(self).__name__} assumes an undirected network. On this digraph it can "
                f"be unstable: a mode grows at up to {growth:.3g}/s. Raise "
                "consensus_gain."
            )

    def _warn_of_messages(self, rest: Callable[[Phasors, Phasors], Phasors]) -> None:
        """A mode obeys s² + h s + rest(s, m) = 0, where h is the costs' mean least curvature."""
        h = float(self.problem.spec.cost.strong_convexity.mean())
        warn_if_a_mode_grows(self.law, lambda s, m: s * (s + h) + rest(s, m), type(self).__name__)

    def _assemble(self, *systems: System) -> None:
        cost = self.problem.spec.cost.spec
        times = None if cost.moments is None else cost.moments.times
        gradient = routine_block(cost.gradient(), "x", "_g", self._shape, self._shape, times=times)
        parts = [*systems, gradient, *self._coupling.sources()]
        super().__init__(parts, name="flow", outputs=["x"])

    def distance(self, result: Trajectory) -> Floats:
        """Return the agents' RMS distance from the optimum of the moment, at each sample.

        Of several minimizers, one near the end of the simulation counts.

        Parameters
        ----------
        result : Trajectory
            A simulation of this flow.
        """
        x = result["x"].reshape(len(result.t), *self._shape)
        problem = self.problem
        if problem.cost.spec.moments:
            best = np.array([np.atleast_2d(problem.at(t).optimum().x) for t in result.t])
        elif is_strongly_convex(problem.spec):
            best = problem.optimum().x
        else:
            best = nearest_minimizer(problem, problem.optimum(), x[-1]).optimum.x
        return np.asarray(np.sqrt(((x - best) ** 2).sum(axis=2).mean(axis=1)))


def routine_block(
    routine: Routine,
    source: str,
    result: str,
    takes: Shape,
    gives: Shape,
    *,
    agents: int | None = None,
    pattern: SparseMatrix | None = None,
    times: Floats | None = None,
) -> System:
    """A block that fills ``result`` by a routine with one input.

    By default each row belongs to one agent. Otherwise ``pattern`` says which entries of the result
    depend on which of the source. ``times`` are those at which a moving cost changes.
    """
    return Block(
        result.strip("_"),
        inputs={"given": takes},
        outputs={"out": gives},
        parameters={"data": routine.data, "agents": takes[0] if agents is None else agents},
        output=_over_all(routine.function, moves=times is not None),
        sparsity="diagonal" if pattern is None else {("out", "given"): pattern},
        breakpoints=() if times is None else times,
    ).renamed({"given": source, "out": result})


@cache
def _over_all(function: Function, *, moves: bool) -> Function:
    """A routine over all agents. The first of a moving cost's data is the time."""

    @compiled_if((function,))
    def output(data: Any, agents: int, given: Floats, out: Floats) -> None:
        function(data, given, out, 0, agents)

    @compiled_if((function,))
    def output_now(t: float, data: Any, agents: int, given: Floats, out: Floats) -> None:
        function((np.full(1, t), *data[1:]), given, out, 0, agents)

    return output_now if moves else output
