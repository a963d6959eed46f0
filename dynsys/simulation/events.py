"""The events and the bounds of one run: their tables, their log, and their messages."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints
from dynsys.errors import RunError, warn
from dynsys.evaluation import bounds
from dynsys.evaluation.clock import time_text
from dynsys.evaluation.plan import Pass, PlacedEvent
from dynsys.evaluation.workspace import Workspace
from dynsys.jit.calls import Call
from dynsys.simulation import crossings, resets
from dynsys.simulation.approach import approach_bound
from dynsys.simulation.firings import EventLog, Firings
from dynsys.simulation.recorder import Evaluator, StepRecord

#: The log is emptied into lists when it has this many rows, or values of the state.
_LOG_ROWS, _LOG_VALUES = 4096, 1_000_000
#: The first samples of the conditions are this share of their spacing apart.
_FIRST_WIDTH = 1e-3
#: So many resets can be under way in the delays.
_MOST_JUMPS = 2**16


class Resolution(NamedTuple):
    """How closely a run follows its conditions."""

    rtol: float
    atol: Floats
    #: The longest time between two samples of them.
    spacing: float


class LastFirings(NamedTuple):
    """What fired at the very end of a run."""

    #: Of each `Event`.
    agents: Mapping[str, Ints]
    #: Whether one in the style of ``solve_ivp`` did.
    is_flat: bool


class EventWatch:
    """``approach`` and ``find``, for after a step, and ``fire``, for a stop, each hold one call."""

    def __init__(
        self,
        space: Workspace,
        step: StepRecord,
        evaluator: Evaluator,
        x: Floats,
        resolution: Resolution,
    ) -> None:
        self._space, self._step, self._placed, self._x = space, step, space.plan.events, x
        self._search = crossings.Search(
            spacing=resolution.spacing,
            width=_FIRST_WIDTH * resolution.spacing,
            unresolved=-1,
            uncertain=-1,
            named=sum(each.spec.size for each in self._placed if not each.spec.is_flat),
        )
        self._events = _events_of(space)
        self._entries = _entries_of(space, self._events)
        self._is_fresh = np.ones(self._events.owners.size, bool)

        width = x.size if any(event.spec.is_flat for event in self._placed) else 0
        rows = int(np.clip(_LOG_VALUES // (width or 1), 1, _LOG_ROWS))
        self._drain = Call(self._empty_log, ())
        self._log = crossings.Log(
            np.empty(rows), np.empty(rows, np.int64), np.empty((rows, width)), _table(self._drain)
        )
        self._logged: list[tuple[Floats, Ints, Floats]] = []

        limits = space.limits
        limits.holds[:] = bounds.FREE
        sizes = np.nan_to_num(np.abs([limits.lower, limits.upper]), posinf=0.0).max(axis=0)
        limits.margins[:] = resolution.atol[limits.places] + crossings.RESOLUTION * sizes
        delays = space.history.delays if space.plan.has_resets else np.zeros(0)
        jumps = resets.Jumps(
            np.empty(_MOST_JUMPS if delays.size else 0), delays, np.zeros(delays.size, np.int64)
        )
        self._rounds = resets.Rounds(rtol=resolution.rtol)
        searching = (space.calls("conditions"), self._search, self._entries, self._log)
        accuracy = crossings.Accuracy(space.calls("evaluate"), resolution.rtol, resolution.atol)
        firing = resets.Firing(
            evaluator,
            space.calls("evaluate"),
            space.calls("conditions"),
            limits,
            self._search,
            self._entries,
            self._log,
            self._rounds,
            self._events,
            jumps,
            x,
            slopes=np.zeros(x.size),
        )
        self._calls = (
            Call(crossings.find_event, (step, evaluator, *searching, accuracy)),
            Call(resets.fire_events, (step, firing)),
        )
        self.find, self.fire = map(_table, self._calls)
        self._approach = Call(approach_bound, (step, evaluator.polynomial, limits))
        self.approach = _table(self._approach)

    def begin(self, saved: Mapping[str, Floats], last: LastFirings | None) -> None:
        """Take over the sides of a run that is continued. Its conditions may have been others."""
        entries, unsure = self._entries, self._events.unsure
        flat = [event.entries.start for event in self._placed if event.spec.is_flat]
        if last is None:
            entries.fires_from_zero[flat] = entries.directions[flat] == 0
            return
        if last.is_flat:
            unsure[flat] = resets.BY_MOTION_AT_ZERO
        for event in self._placed:
            kept = saved.get(_saved_name(event))
            if kept is not None and kept.size == 2 * event.spec.size:
                entries.sides[event.entries], entries.values[event.entries] = kept.reshape(2, -1)
                unsure[event.entries], self._is_fresh[event.entries] = resets.KNOWN, False
                unsure[event.entries][last.agents.get(event.name, [])] = resets.BY_MOTION_AT_ZERO

    def saved(self) -> dict[str, Floats]:
        """The side and the last value of each entry, for a run that continues this one."""
        sides, values = self._entries.sides, self._entries.values
        return {
            _saved_name(event): np.append(sides[event.entries], values[event.entries])
            for event in self._placed
            if not event.spec.is_flat
        }

    @property
    def cuts(self) -> int:
        """How often events and bounds have stopped the integration."""
        return self._rounds.cuts

    def latest(self) -> str:
        """The event that has last reset a state, in words."""
        return self._described(int(np.argmax(self._events.last_times)))

    def _empty_log(self) -> None:
        log, rows = self._log, self._search.logged
        self._logged.append(
            (log.times[:rows].copy(), log.entries[:rows].copy(), log.states[:rows].copy())
        )
        self._search.logged = 0

    def results(self) -> tuple[EventLog, list[Floats], list[Floats]]:
        """The firings by name, and the times and states of the events in ``solve_ivp``'s style."""
        self._empty_log()
        elapsed, entries, states = map(np.concatenate, zip(*self._logged, strict=True))
        times, owners = self._space.clock.epoch + elapsed, self._events.owners[entries]
        named, flat_times, flat_states = EventLog(), [], []
        for k, event in enumerate(self._placed):
            own = np.flatnonzero(owners == k)
            own = own[np.argsort(elapsed[own], kind="stable")]
            if event.spec.is_flat:
                flat_times.append(times[own])
                flat_states.append(states[own])
            else:
                named[event.name] = Firings(times[own], entries[own] - event.entries.start)
        return named, flat_times, flat_states

    def failure(self, kind: Pass, status: int) -> BaseException | None:
        """The exception for a status that is the events' own; None for any other."""
        if status == crossings.LOG_FAILED:
            return self._drain.error()
        if status == crossings.NOT_A_NUMBER:
            when = time_text(self._space.clock, self._space.clock.elapsed)
            return RunError(
                f"The condition of {self._described(self._search.culprit)} became nan at t = "
                f"{when}. Check its function at those values."
            )
        if status == resets.BAD_RESET:
            return RunError(
                f"The reset of {self._described(self._search.culprit)} gave a value that is not "
                f"finite at t = {time_text(self._space.clock, self._step.end)}."
            )
        if status == resets.ACCUMULATES:
            return self.accumulation(self._described(self._search.culprit), self._step.end)
        if kind == "conditions" and status > 0:
            operations, calls, _ = self._space.bound(kind)
            flat = [event.spec.condition for event in self._placed if event.spec.is_flat]
            if any(operations[status - 1].action is each for each in flat):
                return calls[status - 1].error()  # as ``solve_ivp`` lets it pass
        return None

    def accumulation(self, event: str, t: float) -> RunError:
        """The error for firings that come ever closer."""
        return RunError(
            f"Events accumulate at t = {time_text(self._space.clock, t)}: {event} fires at ever "
            "shorter intervals (Zeno behaviour), so the run cannot get past that time. Say what "
            "happens then: let the reset bring a bouncing body to rest below some speed, give a "
            "switch hysteresis, or keep a threshold from falling faster than the states settle. "
            "The error's `result` holds the run up to there."
        )

    def warn_of_misses(self) -> None:
        """At the end of a run, with the workspace at its last state."""
        search, entries, count = self._search, self._entries, self._events.owners.size
        if 0 <= search.unresolved < count:
            warn(
                f"The condition of {self._described(search.unresolved)} varies too quickly to "
                f"follow near t = {time_text(self._space.clock, search.unresolved_at)}, so "
                "crossings may be missed. If it is not just rounding noise, lower max_step.",
                RuntimeWarning,
            )
        if search.uncertain >= 0:
            warn(
                f"At t = {time_text(self._space.clock, search.uncertain_at)} the condition of "
                f"{self._described(search.uncertain)} moves so little that the integrator's error "
                "matters. Its firings from there on may be off, false or missing. Lower atol if "
                "the states have decayed, and rtol if the condition is a small difference.",
                RuntimeWarning,
            )
        is_beyond = (entries.sides * entries.directions > 0)[:count]
        is_idle = is_beyond & self._is_fresh & (self._events.last_times == -np.inf)
        if (stuck := self._would_reset(is_idle & (self._events.resets != 0))) is not None:
            warn(
                f"The condition of {self._described(stuck)} was beyond zero from the start, so it "
                "never crossed zero and its reset was never made. Start from a state in which it "
                "is not.",
                RuntimeWarning,
            )

    def _would_reset(self, chosen: Ints) -> int | None:
        """One of the chosen entries whose reset would change the state now."""
        if not chosen.any():
            return None
        space, events = self._space, self._events
        if space.run("conditions", space.clock.elapsed):
            return None
        for k, call in enumerate(space.bound("resets").calls):
            own = slice(events.pointers[k], events.pointers[k + 1])
            places, entries = events.places[own], events.place_entries[own]
            if chosen[entries].any():
                call.run()
                changes = chosen[entries] & (events.new_state[places] != self._x[places])
                if changes.any():
                    return int(entries[changes][0])
        return None

    def _described(self, entry: int) -> str:
        if entry >= self._events.owners.size:
            return "a bound"
        event = self._placed[self._events.owners[entry]]
        agent = f" for agent {entry - event.entries.start}" if event.spec.size > 1 else ""
        return f"event '{event.name}'{agent}"


def _table(call: Call) -> Ints:
    return np.array([call.row], np.int64)


def _saved_name(event: PlacedEvent) -> str:
    return f"{event.name}:sides of the event"


def _events_of(space: Workspace) -> resets.Events:
    plan = space.plan
    owners = np.repeat(np.arange(len(plan.events)), [event.spec.size for event in plan.events])
    owners = owners.astype(np.int64)
    resetting = [event for event in plan.events if event.spec.reset]
    places, place_entries = [], []
    for _, part, event, entries in resetting:
        places.append(plan.places(part.names[key] for key in event.states))
        widths = [math.prod(part.block.shapes[key]) // event.size for key in event.states]
        own = np.arange(entries.start, entries.stop)
        place_entries += [own.repeat(width) for width in widths]
    none = np.zeros(0, np.int64)
    ranges = [(event.entries.start, event.entries.stop) for event in resetting]
    return resets.Events(
        counts=np.zeros(len(plan.events), np.int64),
        terminal=np.array([event.spec.terminal for event in plan.events], np.int64),
        calls=space.calls("resets"),
        entry_ranges=np.array(ranges, np.int64).reshape(-1, 2),
        pointers=np.cumsum([0, *(each.size for each in places)], dtype=np.int64),
        places=np.concatenate([none, *places]),
        place_entries=np.concatenate([none, *place_entries]),
        new_state=space.reset_state,
        owners=owners,
        resets=np.array([bool(event.spec.reset) for event in plan.events], np.int64)[owners],
        unsure=np.full(owners.size, resets.BY_VALUE, np.int64),
        last_times=np.full(owners.size, -np.inf),
        last_rounds=np.full(owners.size, -1, np.int64),
        repeats=np.zeros(owners.size, np.int64),
        shortest=np.full(owners.size, np.inf),
        shortenings=np.zeros(owners.size, np.int64),
        steady=np.zeros(owners.size, np.int64),
    )


def _entries_of(space: Workspace, events: resets.Events) -> crossings.Entries:
    size, specs = space.conditions.size, [event.spec for event in space.plan.events]

    def for_each(of_events: Sequence[int], of_bounds: int) -> Ints:
        own = np.array(of_events, np.int64)[events.owners]
        return np.append(own, np.full(size - own.size, of_bounds, np.int64))

    return crossings.Entries(
        conditions=space.conditions,
        directions=for_each([each.direction for each in specs], -1).astype(np.float64),
        interrupts=for_each([bool(each.reset or each.terminal) for each in specs], True),
        is_flat=for_each([each.is_flat for each in specs], False),
        sides=np.zeros(size),
        values=np.zeros(size),
        fires_from_zero=np.zeros(size, np.int64),
        due=np.zeros(size, np.int64),
        due_times=np.zeros(size),
        peaks=np.zeros(size),
        swings=np.full(size, np.inf),  # a run may start just short of a crossing
        excursions=np.full(size, np.inf),
        inner=np.zeros(size),
        ahead=np.zeros(size),
        beyond=np.zeros(size),
    )
