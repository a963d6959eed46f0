"""What can stand for a state of a loop, beside the numbers themselves."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol, runtime_checkable

from dynsys.arguments import Floats
from dynsys.evaluation.workspace import InitialState


@runtime_checkable
class Run(Protocol):
    """What a `dynsys.Trajectory` tells of its end, to the layers that it is built on."""

    @property
    def final_time(self) -> float: ...

    @property
    def final_state(self) -> Mapping[str, Floats]: ...

    def __iter__(self) -> Iterator[str]: ...

    def __getitem__(self, name: str) -> Floats: ...


class StandsForRun:
    """Something, such as a steady state, that is taken for the end of a run."""

    #: Internal: that run.
    spec: Run


OperatingPoint = InitialState | Run | StandsForRun


def last_values(run: Run, names: Iterable[str]) -> dict[str, Floats]:
    """Of those of the signals that a run has recorded."""
    return {key: run[key][-1] for key in names if key in set(run) and len(run[key])}
