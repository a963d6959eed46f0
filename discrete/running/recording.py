"""What a run records, and when. Recording only reads the states."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from discrete.engine.driver import ITERATION, ROW
from discrete.engine.trace import Buffer, Flat, Trace
from discrete.running import measures
from discrete.running.iteration import CompiledIteration
from discrete.running.reference import Reference
from discrete.running.solution import COUNTS
from dynsys.arguments import Floats, Ints, as_count, listing
from dynsys.errors import InputError

_OF_POINTS = ("consensus_error", "distance", "objective", "infeasibility")
_COLUMNS = (*_OF_POINTS, *(f"average_{name}" for name in _OF_POINTS), "residual")
METRICS = (*_COLUMNS, "objective_error", "average_objective_error")
_DEFAULT_RECORDS = 256  # enough for a smooth plot
_MAX_RECORDED_VALUES = 2**30  # 8 GB


def wanted_names(record: bool | str | Iterable[str]) -> list[str]:
    """The names that ``record=`` stands for."""
    if isinstance(record, bool):
        return list(METRICS) if record else []
    return [record] if isinstance(record, str) else list(record)


def marks_of(first: int, last: int, every: int | None, most: float) -> Ints:
    """The iterations after which to record; by default no more than about ``most``."""
    if every is not None:
        stride = as_count(every, "record_every")
        return np.unique(np.append(np.arange(first, last, stride), last))
    count = last - first
    return first + _graded(count, int(np.clip(most, 2, _DEFAULT_RECORDS)))


@lru_cache(maxsize=16)
def _graded(count: int, points: int) -> Ints:
    """Dense at first, so that a plot is smooth on a linear and on a logarithmic axis."""
    if count < points:
        return np.arange(count + 1)
    both = np.linspace(0, count, points - points // 4), np.geomspace(1, count, points // 4)
    return np.unique(np.rint(np.concatenate(both)).astype(np.int64))


class Recorder:
    """Two programs: ``before`` a recorded iteration, and ``after`` it."""

    def __init__(
        self, iteration: CompiledIteration, names: list[str], marks: Ints, optimum: Reference | None
    ) -> None:
        local, rounds, states = iteration.local, iteration.rounds, iteration.states
        if unknown := [name for name in names if name not in (*METRICS, *COUNTS, *states)]:
            choices = listing((*METRICS, *states), most=30)
            raise InputError(f"There is no {listing(unknown)} to record; choose from {choices}.")
        self._local, self._clock, self._optimum, self._names = local, rounds.clock, optimum, names
        self._states = states
        #: One more row than marks, for a run that ends between two.
        self.marks = np.append(marks, -1)
        rows = len(self.marks)
        self._table = np.zeros((rows, len(_COLUMNS)))
        self._counts = np.zeros((rows, len(COUNTS)), np.int64)
        #: The optimum now, and its value at each row.
        self._best: Floats = np.zeros((1, states["x"].columns))
        self._values = np.full(rows, np.nan)
        self._filled: set[str] = set()
        self._before, self._after = Trace(local.layout), Trace(local.layout)
        self._whole(measures.keep_row, rounds.counts, self._clock, self._counts)
        if optimum is not None:
            self._follow(optimum)
        self._of_points("", states["x"])
        if any(name.startswith("average_") for name in names):
            total = iteration.total
            mean = Buffer(total.space, total.columns)
            self._after.add(measures.running_mean, total, states["x"], self._clock, mean, out=mean)
            self._of_points("average_", mean)
        for name, state in states.items():
            if "residual" in names and not name.startswith("_"):
                earlier = self._before.copy(state).own.ravel()
                self._whole(measures.add_change, state.own.ravel(), earlier, self._at("residual"))
        self._kept = {
            name: self._keep(name, states[name], rows) for name in names if name in states
        }
        self.before, self.after = self._before.program(), self._after.program()

    def _whole(self, function: Any, *arguments: Any) -> None:
        self._after.add(function, *arguments, ranged=False)

    def _follow(self, optimum: Reference) -> None:
        local, clock, values = self._local, self._clock, self._values

        def points(iteration: int) -> Floats:
            x, values[clock[ROW] :] = optimum.at(iteration)
            is_each = x.ndim > 1 and len(x) > 1
            return x[local.rows_given(local.layout.agents)] if is_each else np.array(x, ndmin=2)

        best = self._best = points(int(clock[ITERATION]))
        if optimum.moves:
            self._whole(lambda: np.copyto(best, points(int(clock[ITERATION]))))

    def _at(self, name: str) -> tuple[Floats, Ints, int]:
        self._filled.add(name)
        return self._table, self._clock, _COLUMNS.index(name)

    def _keep(self, name: str, state: Buffer, rows: int) -> Floats:
        if rows * state.own.size > _MAX_RECORDED_VALUES:
            raise InputError(
                f"Recording {name} {rows:,} times takes over 8 GB; raise record_every."
            )
        kept = np.zeros((rows, *state.own.shape))
        self._whole(measures.keep_row, state.own.ravel(), self._clock, kept.reshape(rows, -1))
        return kept

    def _of_points(self, prefix: str, x: Buffer) -> None:
        local, problem, trace = self._local, self._local.problem, self._after
        space, wanted = x.space, {name for name in METRICS if prefix + name in self._names}
        if wanted & {"distance", "consensus_error"}:
            column_sums, spread = measures.scatter(x.columns, x.columns - problem.private)
            sums = np.zeros(x.columns)
            self._whole(column_sums, x.own, sums)
            if local.comm.size > 1:
                self._whole(local.comm.total_in_place, sums)
            where = self._at(prefix + "consensus_error")
            self._whole(spread, x.own, sums, space.total, self._best, where)
            self._filled.update([prefix + "distance"] if self._optimum else [])
        cost, regularizers = problem.cost.spec, problem.spec.regularizers
        if wanted & {"objective", "objective_error"} and cost.has_value:
            values = [Buffer(space, 1)]
            trace.add(*local.timed(cost.value(), self._clock), x, Flat(values[0]))
            if regularizers:
                values.append(Buffer(space, 1))
                trace.add(*regularizers.routine("value"), x, np.ones(space.size), values[1])
            for part in values:
                self._whole(measures.add_column, part.own, False, self._at(prefix + "objective"))
        if "infeasibility" in wanted and problem.constraint:
            residual, outside = Buffer(local.rows, 1), Buffer(local.rows, 1)
            trace.add(*problem.constraint.spec.residual(), x, Flat(residual))
            trace.add(*problem.constraint.spec.polar(), Flat(residual), Flat(outside))
            self._whole(measures.add_column, outside.own, True, self._at(prefix + "infeasibility"))

    def record_now(self, iteration: int) -> None:
        """Record outside the driver, where the change in the last iteration is not known."""
        row = self._clock[ROW]
        if row == 0 or self.marks[row - 1] != iteration:
            self.after.run(self._local.problem.agents)
            self.marks[row], self._table[row, -1] = iteration, np.nan
            self._clock[ROW] += 1

    def history(self) -> tuple[Ints, dict[str, Any]]:
        """End the recording, and return the iterations recorded and each quantity then."""
        del self.before, self.after, self._before, self._after  # they hold copies of the states
        local, rows = self._local, self._clock[ROW]
        sums = dict(zip(_COLUMNS, local.comm.total(self._table[:rows]).T, strict=True))
        found = {
            name: sums[name]
            if "objective" in name
            else np.sqrt(sums[name] / local.layout.agents.total)
            for name in self._filled
        }
        if np.isfinite(best := self._values[:rows]).all():
            objectives = [name for name in found if "objective" in name]
            found |= {f"{name}_error": np.abs(found[name] - best) for name in objectives}
        history = {name: found[name] for name in METRICS if name in found and name in self._names}
        history |= dict(zip(COUNTS, local.comm.total(self._counts[:rows]).T, strict=True))
        for name, kept in self._kept.items():
            by_agent = local.to_caller(self._states[name].space, kept[:rows].swapaxes(0, 1))
            history[name] = by_agent.swapaxes(0, 1)
        return self.marks[:rows].copy(), history
