"""What a run records, and when. Recording only reads the states."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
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

_OF_POINTS = ("consensus_error", "distance", "objective", "infeasibility", "violation")
_COLUMNS = (*_OF_POINTS, *(f"average_{name}" for name in _OF_POINTS), "residual")
METRICS = (*_COLUMNS, "objective_error", "average_objective_error")
#: Those that a saved result, or the table of a comparison, has for something else.
_OTHER_NAMES = ("x", "x_average", "iteration", "agent", "component", "algorithm", "repeat")
_TABLE_NAMES = ("final", "iterations", "diverged", "seconds", "used_optimum")
_DEFAULT_RECORDS = 256  # enough for a smooth plot
_MAX_RECORDED_VALUES = 2**30  # 8 GB
_MAX_VALUES_TO_REMEASURE = 2**24  # 130 MB
#: A user's own measures by name, each a function of the agents' points.
Metrics = Mapping[str, Callable[..., float]]


def wanted_names(record: bool | str | Iterable[str]) -> list[str]:
    """The names that ``record=`` stands for."""
    if isinstance(record, bool):
        return list(METRICS) if record else []
    return [record] if isinstance(record, str) else list(record)


def checked_metrics(metrics: Metrics | None) -> Metrics:
    """Refuse what is no mapping of new names to functions."""
    if metrics is None:
        return {}
    if not isinstance(metrics, Mapping) or not all(map(callable, metrics.values())):
        raise InputError(
            f"metrics must map names to functions of x, as in {{'accuracy': accuracy}}; got "
            f"{metrics!r:.60}."
        )
    for name in metrics:
        if not isinstance(name, str) or name in (*METRICS, *COUNTS, *_OTHER_NAMES, *_TABLE_NAMES):
            raise InputError(f"A metric cannot be called {name!r}; give it a name of its own.")
    return metrics


def asks_for(function: object, name: str) -> bool:
    """Whether it is a function with an argument of that name."""
    try:
        return callable(function) and name in inspect.signature(function).parameters
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False


def with_argument(metric: Callable[..., float], name: str, value: object) -> Callable[..., float]:
    """The metric with this argument filled in, if it has one of that name."""
    return partial(metric, **{name: value}) if asks_for(metric, name) else metric


def require_one_argument(function: Callable[..., object], rule: str) -> None:
    """Refuse a function that cannot be called with one argument; ``rule`` says which."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(None)
    except TypeError as error:
        raise InputError(f"{rule}; calling this one fails: {error}.") from None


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
        self,
        iteration: CompiledIteration,
        names: list[str],
        marks: Ints,
        optimum: Reference | None,
        metrics: Metrics,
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
        #: By the prefix of their measures: what it takes to measure the points anew.
        self._paths: dict[str, Floats] = {}
        #: What there is to say of the optimum that distances are to.
        self.note = ""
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
        self._own = {name: self._measure(name, metric, rows) for name, metric in metrics.items()}
        self._price_spread = np.zeros((rows, 2))
        if local.problem.coupling and "price" in states and "consensus_error" in names:
            price, where = states["price"], (self._price_spread, self._clock, 0)
            self._spread(price, price.columns, np.zeros((1, price.columns)), where)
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

    def _measure(self, name: str, metric: Callable[..., float], rows: int) -> Floats:
        if name in self._states:
            raise InputError(f"The algorithm has a state {name!r}; call the metric otherwise.")
        local, clock, x, values = self._local, self._clock, self._states["x"], np.zeros(rows)

        metric = with_argument(metric, "problem", local.given)
        require_one_argument(
            metric,
            f"The metric {name!r} takes x, and may ask for problem, or for seed if compare draws",
        )

        def record() -> None:
            value = metric(local.to_caller(x.space, x.own, whole=True))
            if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
                raise InputError(f"The metric {name!r} must return a number, got {value!r:.60}.")
            values[clock[ROW]] = value

        self._whole(record)
        return values

    def _column_sums(self, values: Buffer, columns: int) -> Floats:
        """Over all agents, of the first so many columns."""
        sums = np.zeros(values.columns)
        self._whole(measures.scatter(values.columns, columns)[0], values.own, sums)
        if self._local.comm.size > 1:
            self._whole(self._local.comm.total_in_place, sums)
        return sums

    def _spread(self, x: Buffer, shared: int, best: Floats, where: object) -> Floats:
        """Record the squares about the mean and about ``best``. Returns the sums of the columns."""
        sums, spread = self._column_sums(x, shared), measures.scatter(x.columns, shared)[1]
        self._whole(spread, x.own, sums, x.space.total, best, where)
        return sums

    def _keep_path(self, prefix: str, x: Buffer, sums: Floats) -> None:
        """If all components are shared, the distance to any point follows from their mean."""
        kept = x.own.ravel() if self._local.problem.private else sums
        if len(self.marks) * kept.size <= _MAX_VALUES_TO_REMEASURE:
            self._paths[prefix] = np.zeros((len(self.marks), kept.size))
            self._whole(measures.keep_row, kept, self._clock, self._paths[prefix])

    def _of_points(self, prefix: str, x: Buffer) -> None:
        local, problem, trace = self._local, self._local.problem, self._after
        space, wanted = x.space, {name for name in METRICS if prefix + name in self._names}
        if wanted & {"distance", "consensus_error"}:
            where = self._at(prefix + "consensus_error")
            sums = self._spread(x, x.columns - problem.private, self._best, where)
            self._filled.update([prefix + "distance"] if self._optimum else [])
            if self._optimum and self._optimum.nearest:
                self._keep_path(prefix, x, sums)
        cost, regularizers = problem.spec.cost.spec, problem.spec.regularizers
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
        if wanted & {"infeasibility", "violation"} and problem.coupling:
            coupling = problem.coupling.spec
            residual = Buffer(space, int(coupling.offsets[1]))
            trace.add(*coupling.residual(), x, Flat(residual))
            sums, missed = self._column_sums(residual, residual.columns), np.zeros(residual.columns)
            self._whole(*coupling.polar(), sums, missed, 0, 1)
            # Each process adds the same, so only one does.
            once = missed[: None if local.comm.rank == 0 else 0].reshape(-1, 1)
            self._whole(measures.add_column, once, True, self._at(prefix + "violation"))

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
        agents = local.layout.agents.total
        sums = dict(zip(_COLUMNS, local.comm.total(self._table[:rows]).T, strict=True))
        if rows > 1 and self._optimum and self._optimum.nearest:
            self._remeasure(self._optimum, sums, rows)
        sums["consensus_error"] += local.comm.total(self._price_spread[:rows, 0])
        for prefix in "", "average_":
            if prefix + "violation" in self._filled:  # it is of the sum, and no mean over agents
                sums[prefix + "violation"] *= agents
                sums[prefix + "infeasibility"] += sums[prefix + "violation"]
                self._filled.add(prefix + "infeasibility")
        found = {
            name: sums[name] if "objective" in name else np.sqrt(sums[name] / agents)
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
        history |= {name: values[:rows] for name, values in self._own.items()}
        return self.marks[:rows].copy(), history

    def _remeasure(self, reference: Reference, sums: dict[str, Floats], rows: int) -> None:
        """Take the squared distances anew, if another minimizer lies nearer to the run's end."""
        local, x = self._local, self._states["x"]
        assert reference.nearest is not None
        best, self.note = reference.nearest(local.to_caller(x.space, x.own))
        if best is reference.at(0):
            return
        self._values[:] = best.value
        if not all(local.comm.gather(bool(self._paths))):
            self.note = (
                "The run has ended near another minimizer than the one it is measured against."
            )
            return
        for prefix, path in self._paths.items():
            if local.problem.private:
                own = best.x[local.rows_given(x.space)].ravel()
                sums[prefix + "distance"] = local.comm.total(((path[:rows] - own) ** 2).sum(axis=1))
            else:
                of_mean = ((path[:rows] / x.space.total - best.x) ** 2).sum(axis=1)
                sums[prefix + "distance"] = (
                    sums[prefix + "consensus_error"] + x.space.total * of_mean
                )
