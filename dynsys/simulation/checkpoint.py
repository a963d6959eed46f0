"""One subsystem's share of the end of a run, so that it can pause while the rest goes on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from dynsys.arguments import Floats
from dynsys.evaluation.spec import Part
from dynsys.simulation.trajectory import Trajectory


class Checkpoint(NamedTuple):
    """What a subsystem remembers. The functions here take it as some of its loop's parts.

    It leaves out the outputs, which hold until the next sample, and the history of delayed signals.
    Both belong to the loop's time, and not to the subsystem's.
    """

    states: dict[str, Floats]
    held: dict[str, Floats]  # the next states and the buffers of its sampled blocks


def checkpoint_at_start(parts: Sequence[Part]) -> Checkpoint:
    """That of a subsystem which has not run yet."""
    states = {
        names[key]: value for block, names in parts for key, value in block.initial_state.items()
    }
    return Checkpoint(states, held={})


def checkpoint_at_end(parts: Sequence[Part], run: Trajectory) -> Checkpoint:
    """That of a subsystem where a run of its loop ended."""
    states = {key: run.final_state[key] for key in checkpoint_at_start(parts).states}
    if run.spec is None:
        return Checkpoint(states, held={})
    return Checkpoint(states, {key: run.spec.held[key] for key in _held_by(parts)})


def with_checkpoint(run: Trajectory, parts: Sequence[Part], checkpoint: Checkpoint) -> Trajectory:
    """A run to continue from, in which the subsystem is at the checkpoint."""
    memory = run.spec
    if memory is not None:
        own = _held_by(parts)
        others = {key: value for key, value in memory.held.items() if key not in own}
        memory = replace(memory, held=others | checkpoint.held)
    return replace(run, final_state={**run.final_state, **checkpoint.states}, spec=memory)


def _held_by(parts: Sequence[Part]) -> list[str]:
    held = []
    for part in parts:
        if part.block.period is not None:
            held += [part.names[f"next_{key}"] for key in part.block.initial_state]
            held += [part.buffer_name(key) for key in part.block.buffers]
    return held
