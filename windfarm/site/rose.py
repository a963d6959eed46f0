"""How often the wind blows from each sector, and how hard."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynsys import plotting
from dynsys.arguments import Floats, Ints, as_floats, as_number, frozen
from dynsys.errors import InputError, warn
from windfarm.site.series import per_row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HOURS_IN_YEAR = 8760.0
_MIN_RESOLUTION = 0.01  # degrees, which makes 36,000 directions
_EVEN_GRID = 1e-3  # of the spacing, by which rounded middles may be off an even grid
_ROUNDING = 0.005  # by which rounded frequencies may miss their whole
_MIN_SHAPE = 0.5  # of Weibull's; real sites have 1 to 4
_NEGLIGIBLE_TIME = 1e-14  # the share of a bin that is lost in the rounding of its edges

_WEIBULL_EDGES = np.append(np.arange(0.0, 35.01, 0.1), np.inf)  # m/s; past any cut-out
_ROUND_TOTALS = np.array([1.0, 100.0, 1000.0, HOURS_IN_YEAR])  # shares, per cent, per mille, hours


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


def _sector_edges(middles: Floats, width: float | None) -> tuple[Floats, Floats]:
    """Where each sector starts, and how wide it is."""
    gaps = np.diff(middles, append=middles[0] + 360.0)
    if width is not None:
        width = as_number(width, "sector_width", sign="positive")
        if width > gaps.min() + 1e-6:
            raise InputError(
                f"Sectors {width:g}° wide overlap: two of their middles are {gaps.min():g}° apart."
            )
    elif np.abs(gaps / gaps.min() - np.round(gaps / gaps.min())).max() < _EVEN_GRID:
        width = float(gaps.min())
        if middles.size == 1:
            warn("The rose has one direction, taken to stand for the whole circle.", UserWarning)
    if width is not None:
        return middles - width / 2, np.full(middles.size, width)
    before = np.roll(gaps, 1)
    return middles - before / 2, (before + gaps) / 2


class WindRose:
    """The wind climate of a site, as rows of direction, frequency and speed.

    Rows may come in any order. Several rows for one direction, with different speeds, make a
    table of direction by speed. A row at 360° that repeats the one at 0° only closes the circle
    and is dropped, unless the frequencies need both to add up to 1 or 100.

    Parameters
    ----------
    direction : array_like
        The middle of each sector: degrees clockwise from north that the wind comes from.
    frequency : array_like
        How often; shares, percentages or hours. Kept scaled to add up to 1 − ``calm``.
    speed : float or array_like, optional
        The wind speed in m/s, for all rows or for each.
    weibull_scale, weibull_shape : float or array_like, optional
        In place of ``speed``, the parameters A (m/s) and k of its Weibull distribution.
    sector_width : float, optional
        Degrees. By default sectors meet half-way between their middles; where the middles lie on
        an even grid, a sector left out is one from which no wind blows.
    name : str, optional
        What to call the rose.
    calm : float, optional
        The share of the time without wind, which the rows leave out.

    Examples
    --------
    >>> import windfarm
    >>> rose = windfarm.WindRose([0, 90, 180, 270], [10, 20, 20, 50], speed=8.0)
    >>> print(rose.frequency.round(2))
    [0.1 0.2 0.2 0.5]
    """

    def __init__(
        self,
        direction: ArrayLike,
        frequency: ArrayLike,
        *,
        speed: ArrayLike | None = None,
        weibull_scale: ArrayLike | None = None,
        weibull_shape: ArrayLike | None = None,
        sector_width: float | None = None,
        name: str = "wind rose",
        calm: float = 0.0,
    ) -> None:
        if (calm := as_number(calm, "calm", sign="non-negative")) >= 1:
            raise InputError(f"calm is a share of the time, below 1; got {calm:g}.")
        given = as_floats(direction, "direction", ndim=1)
        is_weibull = weibull_scale is not None
        if is_weibull != (weibull_shape is not None) or is_weibull == (speed is not None):
            raise InputError("A rose needs either speed, or weibull_scale and weibull_shape.")
        columns = [given % 360.0, per_row(frequency, given.size, "frequency")]
        if is_weibull:
            columns.append(per_row(weibull_scale, given.size, "weibull_scale"))
            columns.append(per_row(weibull_shape, given.size, "weibull_shape"))
        else:
            columns.append(per_row(speed, given.size, "speed"))
        rows = _without_closing_rows(np.column_stack(columns), given)
        if not rows[:, 1].sum() > 0:
            raise InputError("The frequencies of a rose add up to zero; some wind is needed.")
        if is_weibull:
            _require_weibull(rows)
        directions, frequencies, *speeds = rows[np.lexsort(rows.T[::-1])].T
        self.name = name
        self.direction: Floats = frozen(directions)
        self.frequency: Floats = frozen(frequencies / frequencies.sum() * (1 - calm))
        self.speed: Floats | None = None if is_weibull else frozen(speeds[0])
        self.weibull_scale: Floats | None = frozen(speeds[0]) if is_weibull else None
        self.weibull_shape: Floats | None = frozen(speeds[1]) if is_weibull else None
        middles, sector = np.unique(self.direction, return_inverse=True)
        shares = np.bincount(sector, self.frequency).astype(np.float64)
        starts, widths = _sector_edges(middles, sector_width)
        self.spec = Sectors(middles, shares, starts, widths, sector)  # internal
        self._sector_width = sector_width

    def __repr__(self) -> str:
        speeds = "Weibull speeds" if self.speed is None else "given speeds"
        return f"<WindRose {self.name!r}: {self.spec.middles.size} sectors, {speeds}>"

    def at_speed(self, speed: float) -> "WindRose":
        """Return the rose with the same directions, and always one speed.

        Parameters
        ----------
        speed : float
            The wind speed in m/s.
        """
        speed = as_number(speed, "speed", sign="non-negative")
        name = f"{self.name} at {speed:g} m/s"
        middles, shares = self.spec.middles, self.spec.shares
        width = self._sector_width or (360.0 if middles.size == 1 else None)
        calm = round(max(1 - shares.sum(), 0.0), 12)
        return WindRose(middles, shares, speed=speed, sector_width=width, name=name, calm=calm)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the frequency of each sector, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw, as a rose if the axes are polar; by default a new polar figure.
        """
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(subplot_kw={"projection": "polar"}, layout="constrained")
        unit = np.pi / 180 if ax.name == "polar" else 1.0
        bars = unit * self.spec.starts, 100 * self.spec.shares, unit * self.spec.widths
        ax.bar(*bars, align="edge", color=plotting.COLOURS[0], edgecolor="white")
        ax.yaxis.set_major_formatter("{x:g}%")
        ax.set(title=plotting.plain(self.name), xlabel="wind direction (°)")
        if ax.name == "polar":
            ax.set(theta_zero_location="N", theta_direction=-1)
        return ax


def speed_bins(rose: WindRose, sector: int) -> tuple[Floats, Floats]:
    """The speeds of a sector, and the share of all time that each has."""
    from scipy.special import gamma, gammaincc

    rows = (rose.spec.sector_of_row == sector) & (rose.frequency > 0)
    if rose.weibull_scale is None or rose.weibull_shape is None:
        assert rose.speed is not None
        return rose.speed[rows], rose.frequency[rows]
    scale, shape = rose.weibull_scale[rows, None], rose.weibull_shape[rows, None]
    with np.errstate(over="ignore"):
        reduced = (_WEIBULL_EDGES / scale) ** shape
    third = 1 + 3 / shape
    time = rose.frequency[rows] @ -np.diff(np.exp(-reduced))
    cubes = rose.frequency[rows] @ -np.diff(scale**3 * gamma(third) * gammaincc(third, reduced))
    # Each bin stands at its cubic mean, so the energy in the wind is exact.
    kept = time > _NEGLIGIBLE_TIME
    return np.cbrt(cubes[kept] / time[kept]), time[kept]


def _require_weibull(rows: Floats) -> None:
    for middle, share, scale, shape in rows:
        if share > 0 and (scale == 0 or shape < _MIN_SHAPE):
            raise InputError(
                f"The sector at {middle:g}° has Weibull A = {scale:g} and k = {shape:g}. "
                f"Wind has A above 0 and k of at least {_MIN_SHAPE:g}."
            )


def _without_closing_rows(rows: Floats, given: Floats) -> Floats:
    """A closing row repeats an earlier one, but was given with another number for its direction."""
    first_seen: dict[tuple[float, ...], float] = {}
    closing = np.array(
        [first_seen.setdefault(tuple(row), at) != at for row, at in zip(rows, given, strict=True)],
        dtype=bool,
    )
    with_them, without = (
        np.abs(total / _ROUND_TOTALS - 1).min()
        for total in (rows[:, 1].sum(), rows[~closing, 1].sum())
    )
    return rows if with_them < min(without, _ROUNDING) else rows[~closing]
