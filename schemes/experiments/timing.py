"""How a plant depends on time, as its blocks declare it."""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, as_floats
from dynsys.evaluation.spec import BlockSpec, SystemSpec

#: A list of this many jumps, this close together, is recorded noise and no schedule of changes.
_MANY_JUMPS, _CLOSE_JUMPS = 100, 60.0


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
    holds, changes = [block.period for block in blocks if block.period], [np.inf]
    delays = [delay.seconds.max(initial=0.0) for b in blocks for delay in b.delayed.values()]
    longest_period = max(holds, default=0.0)
    dead_time = float(sum(holds) + sum(delays))
    for block in blocks:
        jumps = _jumps(block)
        spacing = float(np.median(np.diff(jumps))) if jumps.size > 2 else np.inf
        if callable(block.breakpoints) and jumps.size > 2:
            holds.append(spacing)
        elif jumps.size >= _MANY_JUMPS and spacing < _CLOSE_JUMPS:
            holds.append(spacing)
            changes.append(jumps[-1])
        else:
            changes += jumps[:1].tolist()
    reads_time = any("t" in equation.arguments for b in blocks for equation in b.equations)
    shortest, longest = min(holds, default=0.0), max(holds, default=0.0)
    return Timing(reads_time, shortest, longest, longest_period, float(min(changes)), dead_time)


def _jumps(block: BlockSpec) -> Floats:
    """The breakpoints after time zero; of recurring ones, the first few."""
    if not callable(block.breakpoints):
        return np.unique(block.breakpoints[block.breakpoints > 0])
    for end in np.logspace(-6, 9, 16):
        jumps = np.unique(as_floats(block.breakpoints(0.0, end), "breakpoints"))
        jumps = jumps[(jumps > 0) & (jumps <= end)]
        if jumps.size > 2:
            break
    return jumps
