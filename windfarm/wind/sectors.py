"""What a wind rose gives a study: its sectors, and directions within them."""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Ints, as_number
from dynsys.errors import InputError, warn

_MIN_RESOLUTION = 0.01  # degrees


class Sectors(NamedTuple):
    """The sectors of a rose, in degrees, and the share of all time that each has."""

    middles: Floats
    shares: Floats
    starts: Floats
    widths: Floats
    sector_of_row: Ints

    def split(self, resolution: float) -> tuple[Floats, Ints, Floats]:
        """Split each sector with wind into equal parts no wider than ``resolution`` degrees.

        Returns their directions in increasing order, the sector of each, and its share of that.
        """
        resolution = as_number(resolution, "resolution")
        if resolution < _MIN_RESOLUTION:
            raise InputError(f"resolution must be at least {_MIN_RESOLUTION}°, got {resolution:g}.")
        parts = np.ceil(self.widths / resolution * (1 - 1e-9)).astype(np.int64)
        parts[self.shares == 0] = 0
        sector = np.repeat(np.arange(parts.size), parts)
        place = np.concatenate([np.arange(count) + 0.5 for count in parts]) / parts[sector]
        direction = np.round(self.starts[sector] + place * self.widths[sector], 9) % 360.0
        order = np.argsort(direction)
        return direction[order], sector[order], 1.0 / parts[sector[order]]


def sector_edges(middles: Floats, width: float | None) -> tuple[Floats, Floats]:
    """Where each sector starts, and how wide it is."""
    gaps = np.diff(middles, append=middles[0] + 360.0)
    if width is not None:
        width = as_number(width, "sector_width", sign="positive")
        if width > gaps.min() + 1e-6:
            raise InputError(
                f"Sectors {width:g}° wide overlap: two of their middles are {gaps.min():g}° apart."
            )
    elif np.abs(gaps / gaps.min() - np.round(gaps / gaps.min())).max() < 1e-3:
        width = float(gaps.min())
        if middles.size == 1:
            warn("The rose has one direction, taken to stand for the whole circle.", UserWarning)
    if width is not None:
        return middles - width / 2, np.full(middles.size, width)
    before = np.roll(gaps, 1)
    return middles - before / 2, (before + gaps) / 2
