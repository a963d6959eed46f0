"""Time in experiments: how a plant depends on it, when each one starts, and what they all cost."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, as_floats
from dynsys.evaluation.spec import BlockSpec, SystemSpec

#: A list of this many jumps, this many seconds apart or less, is recorded noise and no schedule.
_MANY_JUMPS = 100
_CLOSE_JUMPS = 60.0
_FEWEST_JUMPS = 3  # from which their spacing is read
_WINDOWS = np.logspace(-6, 9, 16)  # seconds in which recurring jumps are sought, shortest first
_GOLDEN_RATIO = 0.6180339887  # its multiples spread evenly modulo one


class Timing(NamedTuple):
    """Times are in seconds."""

    reads_time: bool = False
    #: The shortest and the longest interval between samples or draws of noise; zero without any.
    shortest_hold: float = 0.0
    longest_hold: float = 0.0
    longest_period: float = 0.0  # of a sampled block
    first_change: float = np.inf  # the first scheduled one, such as a trip
    dead_time: float = 0.0  # an upper bound, from all delays and sample periods


def timing_of(system: SystemSpec) -> Timing:
    """Read the blocks' periods, delays and breakpoints."""
    blocks = [part.block for part in system.parts]
    periods = [block.period for block in blocks if block.period]
    delays = [delay.seconds.max(initial=0.0) for b in blocks for delay in b.delayed.values()]
    holds = list(periods)
    changes = [np.inf]
    for block in blocks:
        jumps = _jumps(block)
        spacing = float(np.median(np.diff(jumps))) if jumps.size >= _FEWEST_JUMPS else np.inf
        if callable(block.breakpoints) and jumps.size >= _FEWEST_JUMPS:
            holds.append(spacing)
        elif jumps.size >= _MANY_JUMPS and spacing < _CLOSE_JUMPS:
            holds.append(spacing)
            changes.append(jumps[-1])  # where the recorded noise ends
        elif jumps.size:
            changes.append(jumps[0])
    return Timing(
        reads_time=any("t" in equation.arguments for b in blocks for equation in b.equations),
        shortest_hold=min(holds, default=0.0),
        longest_hold=max(holds, default=0.0),
        longest_period=max(periods, default=0.0),
        first_change=float(min(changes)),
        dead_time=float(sum(periods) + sum(delays)),
    )


def _jumps(block: BlockSpec) -> Floats:
    """The breakpoints after time zero; of recurring ones, the first few."""
    if not callable(block.breakpoints):
        return np.unique(block.breakpoints[block.breakpoints > 0])
    for end in _WINDOWS:
        jumps = np.unique(as_floats(block.breakpoints(0.0, end), "breakpoints"))
        jumps = jumps[(jumps > 0) & (jumps <= end)]
        if jumps.size >= _FEWEST_JUMPS:
            break
    return jumps


@dataclass
class Ledger:
    """The cost of the experiments, and the plant's time at which each one starts.

    Under noise the clock runs on, so that every experiment meets new noise, as on a real plant.
    Without noise every experiment starts at ``origin``, and so meets a drift at the same stage.
    """

    #: The first scheduled change of the plant. Experiments keep before it if they fit.
    horizon: float
    probes: int = 0
    seconds: float = 0.0
    running: bool = False
    origin: float = 0.0
    clock: float = 0.0

    def count(self, seconds: float, probes: int = 1) -> None:
        """Add an experiment to the cost."""
        self.probes += probes
        self.seconds += seconds

    def book(self, seconds: float, probes: int = 1) -> float:
        """Count an experiment, and return the time at which it starts."""
        self.count(seconds, probes)
        if not self.running:
            return self.origin
        if self.clock + seconds > self.horizon > seconds:
            self.rewind(self.horizon - self.origin - seconds)
        start, self.clock = self.clock, self.clock + seconds
        return start

    def rewind(self, window: float) -> None:
        """Set the clock to a new time within a window after the origin."""
        self.clock = self.origin + window * (self.probes * _GOLDEN_RATIO % 1.0)

    @contextmanager
    def starting_at(self, time: float) -> Iterator[None]:
        """Within this, experiments start at a later time of the plant."""
        origin, clock = self.origin, self.clock
        self.origin = self.clock = time
        try:
            yield
        finally:
            self.origin, self.clock = origin, clock
