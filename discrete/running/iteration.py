"""An algorithm bound to a problem and to links: its states, and the program of one iteration."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from discrete.algorithms.base import Algorithm
from discrete.engine.agents import Agents
from discrete.engine.driver import ITERATION, ROUND, Program
from discrete.engine.expression import Expression
from discrete.engine.local_problem import LocalProblem
from discrete.engine.own_draws import OwnDraws
from discrete.engine.rounds import Rounds, RuleTrace
from discrete.engine.trace import Buffer, Trace
from discrete.engine.values import Value
from discrete.running.side_effects import require_no_side_effects
from discrete.running.solution import AVERAGED, COUNTS, Solution
from dynsys.arguments import Floats, listing
from dynsys.errors import InputError
from dynsys.network.changing.spec import LinkModel


class CompiledIteration:
    """``states`` hold the iterate, and ``total`` the sum of x over the iterations."""

    def __init__(
        self,
        algorithm: Algorithm,
        local: LocalProblem,
        links: LinkModel,
        x0: Floats | Solution,
        seed: int,
        draws: OwnDraws | None = None,
    ) -> None:
        self.local, self._name = local, type(algorithm).__name__
        self.clock, space = np.array([0, -1, 0], dtype=np.int64), local.layout.agents
        if isinstance(x0, Solution):
            # Results that were saved without this count drew their links once in each round.
            drawn = x0.statistics.get("link_draws", x0.statistics["rounds"])
            self.clock[[ITERATION, ROUND]] = x0.iterations, drawn - 1
        self.rounds = Rounds(links, local.layout, seed, self.clock, draws or OwnDraws(None))
        self.rounds.reads_sleepers = algorithm.needs.links == "waking" and links.by_waking
        self.total = Buffer(space, local.problem.dimension)
        self.states: dict[str, Buffer] = {}
        self._start(algorithm, None if isinstance(x0, Solution) else x0[local.rows_given(space)])
        update = self._trace_update(algorithm)
        require_no_side_effects(algorithm, update, partial(self._trace_update, algorithm))
        if local.batch and not update.has_batches:
            raise InputError(
                f"batch= is for methods that take gradients, such as DGD and GTSAGA; {self._name} "
                "takes none."
            )
        self.program = self._program(update, new_round=True)
        if isinstance(x0, Solution):
            self._resume(x0)

    def _start(self, algorithm: Algorithm, x: Floats | None) -> None:
        """Make the states that are missing, and fill all from the agents' points, if given."""
        first = Buffer(self.total.space, self.total.columns)
        trace = RuleTrace(self.local.layout, starting=True)
        agents = Agents(self.local, self.rounds, trace)
        results = self._results(trace, algorithm.start(agents, Value(Expression(trace, first))))
        self.states = {
            key: self.states.get(key) or Buffer(new.space, new.columns)
            for key, new in results.items()
        }
        if x is not None:
            first.own[:], drawn = x, self.clock[ROUND]
            trace.assign({self.states[key]: new for key, new in results.items()})
            self._program(trace, new_round=self.rounds.used).run(len(x))
            self.clock[ROUND] = drawn  # so that iteration k has the links of round k in every run

    def restart(self, algorithm: Algorithm, x: Floats) -> None:
        """Go on with other settings, as if from a start at the points of the agents held."""
        for memory in self.rounds.memories.values():
            memory.array[:] = 0.0
        self.total.own[:] = self.count * x
        self._start(algorithm, x)
        self.program = self._program(self._trace_update(algorithm), new_round=True)

    @property
    def count(self) -> int:
        """The iterations made so far."""
        return int(self.clock[ITERATION])

    def _trace_update(self, algorithm: Algorithm) -> RuleTrace:
        trace = RuleTrace(self.local.layout)
        before = {key: Value(Expression(trace, state)) for key, state in self.states.items()}
        after = algorithm.update(Agents(self.local, self.rounds, trace), **before)
        results = self._results(trace, after)
        if _shapes(results) != _shapes(self.states):
            raise InputError(
                f"{self._name}.update must return the states that start does, each of the same "
                f"size: {listing(self.states)}. It returned {after}."
            )
        total = Expression(trace, self.total).plus(after["x"].spec).evaluate()
        trace.assign({self.states[key]: new for key, new in results.items()} | {self.total: total})
        trace.count_rounds(self.rounds.counts)
        return trace

    def _results(self, trace: RuleTrace, returned: Mapping[str, Value]) -> dict[str, Buffer]:
        fine = isinstance(returned, Mapping) and all(
            isinstance(v, Value) for v in returned.values()
        )
        x = returned["x"].spec if fine and "x" in returned else None
        if x is None or (x.space, x.columns) != (self.total.space, self.total.columns):
            raise InputError(
                f"{self._name}.{'start' if trace.starting else 'update'} must return a dict of "
                f"values, with the agents' points as 'x'; got {returned!r:.100}."
            )
        for value in returned.values():
            value.spec.require_in(trace)
        return {key: value.spec.evaluate() for key, value in returned.items()}

    def _program(self, rule: RuleTrace, *, new_round: bool) -> Program:
        trace = Trace(self.local.layout)
        if new_round:
            self.rounds.begin(trace)
        self.rounds.add_costs(trace, rule.unit_costs)
        trace.calls += rule.calls
        return trace.program()

    def _resume(self, run: Solution) -> None:
        local, kept = self.local, self.states | self.rounds.memories
        needed = {k: (local.length(state.space), state.columns) for k, state in kept.items()}
        given = {key: value.shape for key, value in run.state.items() if key != AVERAGED}
        if run.algorithm != self._name or given != needed:
            raise InputError(
                f"A run of {run.algorithm} with the states {given} cannot continue as {self._name} "
                f"with {needed}. To start anew from its points, pass x0=result.x."
            )
        for key, state in kept.items():
            state.own[:] = run.state[key][local.rows_given(state.space)]
        self.total.own[:] = run.iterations * run.x_average[local.rows_given(self.total.space)]
        if local.comm.rank == 0:
            # Results that were saved without a count of numbers sent whole points.
            counts = {"numbers": run.statistics["messages"] * run.x.shape[1]} | run.statistics
            self.rounds.counts[:] = [counts[name] for name in COUNTS]

    def state(self) -> dict[str, Floats]:
        """Copies of the states, in the caller's order."""
        kept = self.states | self.rounds.memories
        return {k: self.local.to_caller(state.space, state.own) for k, state in kept.items()}

    def average(self) -> Floats:
        """The mean of x over the iterations."""
        mean = self.total.own / self.count if self.count else self.states["x"].own
        return self.local.to_caller(self.total.space, mean)


def _shapes(states: Mapping[str, Buffer]) -> dict[str, object]:
    return {key: (state.space, state.columns) for key, state in states.items()}
