"""Running a loop from its start, to see where it goes before Newton's method takes over."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize, signal

from dynsys.analysis.forcing import Forcing
from dynsys.analysis.runs import (
    Runs,
    Snapshot,
    all_sizes,
    moving_entries,
    snapshot_of,
)
from dynsys.arguments import Floats
from dynsys.errors import RunError

#: The run ends once it has taken this many steps and, if there is a period, this many of those.
_STEPS, _PERIODS = 10_000, 100
_MOST_WINDOWS = 60  # each twice as long as the last
_SAMPLES = 17  # in a window, from which its motion is judged
#: An entry counts as no smaller than this share of what it has been.
_REMEMBERED = 1e-3
#: A peak that has risen by this factor in the last window is still growing. A ramp's doubles.
_GROWING = 1.5
#: A cycle's period is sought up to this many guesses, at this many samples for each.
_GUESSES, _SAMPLES_IN_GUESS = 3, 200
_MOST_WIDENINGS = 4
_NEIGHBOURS = 4.5  # samples on either side, through which a return is interpolated
#: A return counts as close if it is within this share of the orbit's size of the closest.
_CLOSE_RETURN = 0.1


class Stage(NamedTuple):
    """The end of one window of the run. ``motion`` is relative to the largest sizes so far."""

    end: Snapshot
    mean: Floats
    magnitudes: Floats
    motion: float
    #: For each entry: how far it went one way, relative to its size, and at what rate.
    drift: Floats
    rate: Floats
    is_growing: bool


class Follower:
    """Its snapshots are all at ``forcing.start``, since the loop repeats from there on."""

    def __init__(self, runs: Runs, forcing: Forcing, window: float) -> None:
        self._runs, self._forcing, self._window = runs, forcing, window
        #: What ended the run, if it failed.
        self.failure: RunError | None = None

    def aligned(self, start: Snapshot) -> Snapshot:
        """The same state at the forcing's start; if need be, after a run to its period's end."""
        first, period = self._forcing
        if period and abs(start.t / period - round(start.t / period)) > 1e-9:
            start = snapshot_of(self._runs.run(start, period - start.t % period))
        return start._replace(t=first)

    def stages(self, start: Snapshot) -> Iterator[Stage]:
        """After ever longer windows, from the forcing's start until the work is spent."""
        plan, (first, period), window = self._runs.plan, self._forcing, self._window
        size, is_moving = plan.size, moving_entries(plan)
        peaks, steps = start.magnitudes(plan), 0
        try:
            now = self._through_changes(start)
            for _ in range(_MOST_WINDOWS):
                times = np.linspace(0, window, 2 if period else _SAMPLES)
                job = self._runs.run(now, window, times=times)
                now, states = snapshot_of(job)._replace(t=first), job.samples[:, :size]
                recent = now.magnitudes(plan)
                recent[:size] = np.max([recent[:size], job.peaks, *np.abs(states)], axis=0)
                has_risen = recent[:size] > _GROWING * all_sizes(plan, peaks)[:size]
                peaks = np.maximum(peaks, recent)
                sizes = np.where(is_moving, all_sizes(plan, peaks)[:size], np.inf)
                change = states[-1] - states[0]
                yield Stage(
                    now,
                    states.mean(axis=0),
                    np.maximum(recent, _REMEMBERED * peaks),
                    float((np.ptp(states, axis=0) / sizes).max(initial=0.0)),
                    np.where(np.abs(change) >= np.ptp(states, axis=0), np.abs(change) / sizes, 0.0),
                    change / window,
                    bool(has_risen[is_moving].any()),
                )
                steps += job.statistics.get("steps", 0)
                if steps > _STEPS and 2 * window >= _PERIODS * (period or 0.0):
                    return
                window *= 2
        except RunError as error:
            self.failure = error

    def _through_changes(self, now: Snapshot) -> Snapshot:
        """Through the loop's steps and warm-ups, as far as the work allows."""
        first, window, steps = self._forcing.start, self._window, 0
        while now.t < first and steps <= _STEPS:
            job = self._runs.run(now, min(window, first - now.t))
            now, window = snapshot_of(job), 2 * window
            steps += job.statistics.get("steps", 0)
        return self.aligned(now)


def near_return(runs: Runs, start: Snapshot, guess: float) -> tuple[Snapshot, float]:
    """The time near a guess after which the run about repeats, and a start clear of its events."""
    for _ in range(_MOST_WIDENINGS):
        times = np.linspace(0, _GUESSES * guess, _GUESSES * _SAMPLES_IN_GUESS + 1)
        job = runs.run(start, times[-1], times=times)
        states = job.samples[:, : start.x.size][:, moving_entries(runs.plan)]
        swings = np.ptp(states, axis=0)
        states = states / np.maximum(swings, _REMEMBERED**2 * swings.max(initial=0.0) + 1e-300)
        # A stretch of the run is compared, since a loop with delays may pass a state in two ways.
        width = _SAMPLES_IN_GUESS // 2
        shifts = range(times.size - width)
        gaps = np.array([np.abs(states[k : k + width] - states[:width]).mean() for k in shifts])
        returns = signal.find_peaks(-gaps, prominence=_CLOSE_RETURN * gaps.max())[0]
        if returns.size and gaps[returns].min() < gaps.max() / 2:
            break
        guess *= _GUESSES
    else:
        raise RunError("The run does not come back to where it was.")
    close = times[returns[gaps[returns] <= gaps[returns].min() + _CLOSE_RETURN * gaps.max()]]
    period = float(min(close, key=lambda each: abs(math.log(each / guess))))
    near = np.abs(times - period) < _NEIGHBOURS * times[1]
    curve = interpolate.CubicSpline(times[near], states[near] - states[0])
    around = period - times[1], period + times[1]
    closest = optimize.minimize_scalar(
        lambda t: (curve(t) ** 2).sum(), bounds=around, options={"xatol": 1e-10 * period}
    )
    period = float(closest.x)
    log = job.events.results()[0] if job.events else {}
    fired = np.sort(np.concatenate([np.zeros(0), *(each.t for each in log.values())])) - start.t
    if (fired := fired[fired < period]).size:
        gaps = np.diff(fired, append=fired[0] + period)
        middle = float(fired[gaps.argmax()] + gaps.max() / 2)
        start = snapshot_of(runs.run(start, middle))._replace(t=start.t)
    return start, period
