"""A wind climate as a file gives it, and the rose that it makes."""

from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from windfarm.io.wind.profile import Profile
from windfarm.site.rose import WindRose

_ROUNDING = 0.011  # by which shares may miss their whole: 99% or 101% still pass
_SAME_SHARES = 0.05  # relative, between a sector's share and the rounded row that repeats it


class Climate(NamedTuple):
    """Rows of a rose."""

    direction: Floats
    frequency: Floats
    #: "speed", or "weibull_scale" and "weibull_shape", or nothing.
    speeds: dict[str, Floats]
    #: The frequency that stands for all the time; None for counts, of which any total will do.
    whole: float | None
    #: The frequency of calms, if the file states it.
    calm: float = 0.0
    profile: Profile | None = None

    def scaled(self, factor: float | Floats) -> "Climate":
        """With all speeds multiplied, which leaves a Weibull distribution its shape."""
        scaled = {key: factor * each for key, each in self.speeds.items() if key != "weibull_shape"}
        return self._replace(speeds=self.speeds | scaled)


def whole_of(shares: Floats) -> float:
    """Probabilities are fractions, per cent or per mille."""
    total = shares.sum()
    if total < 5:  # no rose is calm for 95% of the time, so these are not per cent
        return 1.0
    if total < 200:  # nor for 80%, so these are not per mille
        return 100.0
    return 1000.0


def joint(direction: Floats, speeds: Floats, table: Floats, whole: float) -> Climate:
    """From frequencies with a row for each direction and a column for each speed."""
    each = {"speed": np.tile(speeds, direction.size)}
    return Climate(np.repeat(direction, speeds.size), table.ravel(), each, whole)


def within(sectors: Floats, table: Floats) -> Floats:
    """Share out each sector's frequency among its speeds. Speeds that are left out stay so."""
    totals = table.sum(axis=1, keepdims=True)
    shares = totals / whole_of(totals.max(keepdims=True))
    # A row may add up to its whole, or be joint frequencies that add up to the sector's share.
    is_joint = np.allclose(totals[:, 0] * sectors.sum(), sectors * totals.sum(), rtol=_SAME_SHARES)
    if is_joint and abs(shares.max() - 1) > _ROUNDING and np.ptp(totals) > 0:
        shares = np.full(totals.shape, totals.sum() / whole_of(totals))
    elif is_joint and abs(totals.sum() / whole_of(totals) - 1) <= _ROUNDING:
        shares = np.ones(totals.shape)
    kept = np.where(shares < 1 - _ROUNDING, shares, 1.0)
    shared: Floats = sectors[:, None] * kept * table / np.where(totals > 0, totals, 1.0)
    return shared


def rose_of_climate(climate: Climate, source: str, name: str, speed: float | None) -> WindRose:
    """``speed`` serves if the file has none."""
    if not climate.speeds and speed is None:
        raise InputError(
            f"{source} gives no wind speeds. Add a column 'speed', or columns 'A' and 'k', name "
            "one with --column speed=NAME, or give one speed with --wind-speed (speed= in Python)."
        )
    speeds = climate.speeds
    try:
        return WindRose(
            climate.direction,
            climate.frequency,
            speed=speeds.get("speed") if speeds else speed,
            weibull_scale=speeds.get("weibull_scale"),
            weibull_shape=speeds.get("weibull_shape"),
            name=name,
            calm=_calm_share(climate, source),
        )
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _calm_share(climate: Climate, source: str) -> float:
    """What shares leave of their whole is time without wind."""
    direction, frequency = climate.direction, climate.frequency
    closing = (direction == 360) & np.isin(frequency, frequency[direction == 0])
    total = frequency[~closing].sum() + climate.calm
    with_closing = frequency.sum() + climate.calm
    whole = climate.whole
    if not total > 0:
        return 0.0
    if whole is None or min(abs(total / whole - 1), abs(with_closing / whole - 1)) <= _ROUNDING:
        return float(climate.calm / total)
    start = f"{source}: the frequencies add up to {total:.4g}, and not {whole:g}."
    if total > whole:
        warn(f"{start} They are scaled down.", UserWarning)
        return float(climate.calm / total)
    warn(f"{start} The other {1 - total / whole:.1%} of the time counts as calm.", UserWarning)
    return float(1 - (total - climate.calm) / whole)
