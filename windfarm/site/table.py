"""A look-up table of set-points by wind direction and speed."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from dynsys import plotting
from dynsys.arguments import Floats, as_floats, frozen
from dynsys.errors import InputError
from dynsys.results.csv import write_csv
from dynsys.results.paths import PathLike
from dynsys.tables.headers import words
from windfarm.site.farm import numbered_names
from windfarm.site.series import require_wind_speed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

#: The headers of a wind speed, the preferred one first.
SPEED_NAMES = (
    "wind speed, speed, wind speeds, ws, wspd, velocity, wind velocity, spd, wind spd, ff, "
    "windgeschwindigkeit, s knt"
)


def names_the_speed(header: str) -> bool:
    """Whether a column may be the wind speed even in a file with one row for each direction."""
    if "speed" in header.casefold():
        return True
    if re.fullmatch(r"[A-Za-z]+[ _-]?\d+", header):  # as turbines are numbered: WS1
        return False
    present = set(words(header))
    return any(present.issuperset(name.split()) for name in SPEED_NAMES.split(", "))


class SetPointTable:
    """Each turbine's yaw or induction by the wind's direction and speed, linear in between.

    `optimal_table` makes one, `load_table` reads one, and `simulate` runs one. Beyond its speeds,
    and where it leaves out three directions or more in a row, the turbines are greedy. Each
    argument is kept as an attribute.

    Parameters
    ----------
    direction : array_like
        Degrees, in any order.
    set_points : array_like, shape (directions, speeds, turbines)
        Without ``speed``, (directions, turbines).
    speed : array_like, optional
        Increasing free wind speeds in m/s. Without them, the set-points serve at every speed at
        which a turbine runs below its rating.
    names : sequence of str, optional
        The turbines; by default T1, T2, ….
    """

    def __init__(
        self,
        direction: ArrayLike,
        set_points: ArrayLike,
        *,
        speed: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        degrees, values = (
            as_floats(direction, "direction", ndim=1),
            as_floats(set_points, "set_points"),
        )
        self.speed: Floats | None = None
        needed: tuple[int, ...] = (degrees.size,)
        if speed is not None:
            self.speed = frozen(as_floats(speed, "speed", ndim=1, sign="non-negative"))
            if (np.diff(self.speed) <= 0).any():
                raise InputError("The speeds of a table must increase.")
            require_wind_speed(self.speed.max(initial=0.0))
            needed += (self.speed.size,)
        if values.shape[:-1] != needed or not values.size:
            raise InputError(
                f"set_points has shape {values.shape}; it needs {needed}, and then an axis for the "
                "turbines."
            )
        distinct, first, rows = np.unique(degrees % 360, return_index=True, return_inverse=True)
        if (differs := (values != values[first][rows]).reshape(degrees.size, -1).any(axis=1)).any():
            raise InputError(
                f"The table has {degrees[differs][0]:g}° twice, with other set-points."
            )
        self.direction: Floats = frozen(distinct)
        self.set_points: Floats = frozen(values[first])
        self.names = numbered_names(values.shape[-1]) if names is None else tuple(map(str, names))
        if len(self.names) != values.shape[-1]:
            raise InputError(f"There are {len(self.names)} names for {values.shape[-1]} turbines.")

    def __repr__(self) -> str:
        speeds = "" if self.speed is None else f" × {self.speed.size} speeds"
        return (
            f"<SetPointTable: {self.direction.size} directions{speeds}, {len(self.names)} turbines>"
        )

    def to_pandas(self) -> "DataFrame":
        """Return a row for each direction and speed, and a column for each turbine."""
        import pandas as pd

        index = pd.Index(self.direction, name="direction")
        if self.speed is not None:
            index = pd.MultiIndex.from_product(
                [self.direction, self.speed], names=["direction", "speed"]
            )
        return pd.DataFrame(
            self.set_points.reshape(len(index), -1), index, list(self.names), copy=True
        )

    def to_csv(self, path: PathLike) -> None:
        """Write the table of `to_pandas`, for `load_table`.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        frame = self.to_pandas()
        if self.speed is None and names_the_speed(self.names[0]):
            # An empty column of speeds, so that the turbine's is not taken for one.
            frame.insert(0, "speed", np.nan, allow_duplicates=True)
        write_csv(frame, path)

    def plot(self, *, speed: float = 8.0, ax: "Axes | None" = None) -> "Axes":
        """Draw each turbine's set-point by direction, and return the axes.

        Parameters
        ----------
        speed : float, optional
            The table's speed that is nearest to this is shown.
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        """
        ax, values, label = plotting.axes(ax), self.set_points, "set-point"
        if self.speed is not None:
            nearest = np.abs(self.speed - speed).argmin()
            values, label = values[:, nearest], f"set-point at {self.speed[nearest]:g} m/s"
        opacity = float(np.clip(4 / len(self.names), 0.15, 1.0))  # the more lines, the fainter each
        ax.plot(self.direction, values, color=plotting.COLOURS[0], lw=0.8, alpha=opacity)
        ax.set(xlabel="wind direction (°)", ylabel=label)
        return ax
