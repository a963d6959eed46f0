"""What a farm gives a wake model and a map."""

import math
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from windfarm.turbines.turbine import Turbine


class FarmSpec(NamedTuple):
    """A farm's geometry and limits in SI units, with a column for each turbine."""

    name: str
    names: tuple[str, ...]
    points: Floats  # rows east and north
    centre: Floats  # rotating about it keeps the digits that a UTM offset would take
    offsets: Floats  # points − centre
    radius: Floats
    area: Floats
    limits: Floats  # rows cut-in, cut-out and rated power
    turbines: tuple[Turbine, ...]  # the curves of each; empty for ideal rotors

    def wind_frame(self, direction: float, points: Floats | None = None) -> Floats:
        """Rows of distances along and across the wind, of the turbines or of other points."""
        angle = math.radians(direction % 360.0)
        sine, cosine = math.sin(angle), math.cos(angle)
        offsets = self.offsets if points is None else points - self.centre
        frame: Floats = np.array([[-sine, -cosine], [cosine, -sine]]).dot(offsets)
        return frame
