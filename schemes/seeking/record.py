"""What `tune` spent and found."""

import textwrap
from dataclasses import dataclass

from dynsys.arguments import Floats
from dynsys.durations import duration
from schemes.dithers.base import span


@dataclass(frozen=True, repr=False, eq=False)
class Tuning:
    """The record of `tune`, which a scheme holds as ``tuning`` and prints below its settings.

    Parameters
    ----------
    probes : int
        How many times the plant was measured.
    plant_time : float
        How long a real plant would have taken for them, in seconds.
    hold : float or None
        How long a dynamic plant takes to settle for a probe, in seconds; None for a static one.
    accuracy : ndarray
        How close to the optimum each parameter is meant to end, in its own unit.
    noise : float
        The standard deviation of one probe of the cost.
    response : ndarray
        For each dither frequency, the plant's gain relative to its steady slope.
    """

    probes: int
    plant_time: float
    hold: float | None
    accuracy: Floats
    noise: float
    response: Floats

    def __repr__(self) -> str:
        text = (
            f"Tuned for an accuracy of {span(self.accuracy)}, as a design step on a simulator. It "
            f"used {self.probes:,} probes, which stand for {duration(self.plant_time)} of plant "
            "time"
        )
        if self.hold is None:
            text += (
                f" if this static plant takes {duration(self.plant_time / self.probes)} for each."
            )
        else:
            text += (
                f". The plant settles in {duration(self.hold)}, and answers the dither with "
                f"{span(self.response)} of its steady slope."
            )
        if self.noise:
            text += f" A probe has noise of deviation {self.noise:.2g}."
        return textwrap.fill(f"{text} settling_time counts none of this.", 96)
