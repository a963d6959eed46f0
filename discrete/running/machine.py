"""An algorithm bound to a problem and to links: its states, and the program of one iteration."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from discrete.algorithms.base import Algorithm
from discrete.engine.agents import Agents
from discrete.engine.driver import ITERATION, ROUND
from discrete.engine.rounds import Rounds
from discrete.engine.share import Share
from discrete.engine.trace import Buffer, Trace
from discrete.engine.values import Value
from discrete.running.solution import Solution
from dynsys.arguments import Floats, listing
from dynsys.errors import InputError
from dynsys.network.changing.base import Links


class Machine:
    """``states`` hold the iterate, and ``total`` the sum of x over the iterations."""

    def __init__(
        self, algorithm: Algorithm, share: Share, links: Links, x0: Floats | Solution, seed: int
    ) -> None:
        self.share, self._name = share, type(algorithm).__name__
        self.clock, space = np.array([0, -1, 0], dtype=np.int64), share.layout.agents
        if isinstance(x0, Solution):
            self.clock[[ITERATION, ROUND]] = x0.iterations, x0.statistics["rounds"] - 1
        self.rounds = Rounds(links, share.layout, seed, self.clock)
        first, self.total = (Buffer(space, share.problem.dimension) for _ in range(2))

        agents = Agents(share, self.rounds, starting=True)
        results = self._results(
            agents, algorithm.start(agents, Value(agents._trace, first)), "start"
        )
        self.states = {key: Buffer(new.space, new.columns) for key, new in results.items()}
        if isinstance(x0, Solution):
            self._resume(x0)
        else:
            first.own[:] = x0[share.rows_given(space)]
            self._program(agents, results, idle=not agents._uses_links).run(space.size)
            self.clock[ROUND] = -1  # so that iteration k has the links of round k in every run

        agents = Agents(share, self.rounds)
        before = {key: Value(agents._trace, state) for key, state in self.states.items()}
        after = algorithm.update(agents, **before)
        results = self._results(agents, after, "update")
        shapes = [
            {k: (b.space, b.columns) for k, b in part.items()} for part in (results, self.states)
        ]
        if shapes[0] != shapes[1]:
            raise InputError(
                f"{self._name}.update must return the states that start does, each of the same "
                f"size: {listing(self.states)}. It returned {after}."
            )
        total = (Value(agents._trace, self.total) + after["x"])._buffer()
        self.step = self._program(agents, results, {self.total: total})

    def _results(self, agents: Agents, returned: Any, rule: str) -> dict[str, Buffer]:
        fine = isinstance(returned, Mapping) and all(
            isinstance(v, Value) for v in returned.values()
        )
        x = returned.get("x") if fine else None
        if x is None or (x._space, x._columns) != (self.total.space, self.total.columns):
            raise InputError(
                f"{self._name}.{rule} must return a dict of values, with the agents' points as "
                f"'x'; got {returned!r:.100}."
            )
        for value in returned.values():
            value._require(agents._trace)
        return {key: value._buffer() for key, value in returned.items()}

    def _program(
        self,
        agents: Agents,
        results: dict[str, Buffer],
        more: dict[Buffer, Buffer] | None = None,
        *,
        idle: bool = False,
    ) -> Any:
        agents._trace.assign({self.states[key]: new for key, new in results.items()} | (more or {}))
        trace = Trace(self.share.layout)
        if not idle:
            self.rounds.begin(trace)
        self.rounds.charge(trace, agents._prices)
        trace.steps += agents._trace.steps
        return trace.program()

    def _resume(self, run: Solution) -> None:
        share = self.share
        needed = {k: (share.length(state.space), state.columns) for k, state in self.states.items()}
        given = {key: value.shape for key, value in run.state.items()}
        if run.algorithm != self._name or given != needed:
            raise InputError(
                f"A run of {run.algorithm} with the states {given} cannot continue as {self._name} "
                f"with {needed}. To start anew from its points, pass x0=result.x."
            )
        for key, state in self.states.items():
            state.own[:] = run.state[key][share.rows_given(state.space)]
        self.total.own[:] = run.iterations * run.x_average[share.rows_given(self.total.space)]
        self.rounds.counts[:] = run.statistics["messages"], run.statistics["gradients"]

    def state(self) -> dict[str, Floats]:
        """Copies of the states, in the caller's order."""
        return {k: self.share.to_caller(state.space, state.own) for k, state in self.states.items()}

    def average(self) -> Floats:
        """The mean of x over the iterations."""
        k = self.clock[ITERATION]
        return self.share.to_caller(
            self.total.space, self.total.own / k if k else self.states["x"].own
        )
