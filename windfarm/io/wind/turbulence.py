"""A series' own turbulence: an intensity, or the standard deviation of the speed."""

import re
from collections.abc import Callable

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from dynsys.tables.headers import spaced
from windfarm.io.choice import Choice
from windfarm.io.headers import UNMATCHED, Match, match
from windfarm.io.options import column_option
from windfarm.io.wind.quantities import SPEED, TURBULENCE
from windfarm.site.series import MAX_TURBULENCE

_DEVIATION = re.compile(r"(?<![a-z])(?:standard deviation|std ?dev|stdev|std|sd|sigma)(?![a-z])")
_LEAST_PERCENT = (
    1.0  # a median above this is a percentage; one just below is neither that nor a share
)

#: The numbers under a header in a unit, with NaN for a gap.
Reader = Callable[[Match, str], Floats]


def own_turbulence(choice: Choice, read: Reader, speed: Floats) -> Floats | None:
    """The intensity of each row. A file's wind is still read if that cannot be, with a warning."""
    try:
        return _intensity(choice, read, speed)
    except InputError as error:
        if TURBULENCE.role in choice.options.columns:
            raise
        warn(f"The file's turbulence is not used. {error}", UserWarning)
        return None


def _intensity(choice: Choice, read: Reader, speed: Floats) -> Floats | None:
    anemometer = choice.picked.get("speed")
    found = choice.pick(TURBULENCE, near=anemometer) if choice.candidates(TURBULENCE) else None
    if found is not None:
        values = read(found, "1")
    elif anemometer is not None and (found := _deviation_of(anemometer, choice)):
        choice.picked[TURBULENCE.role] = found
        values = read(found, "m/s") / np.where(speed > 0, speed, np.nan)
    else:
        return None
    values = np.where(values >= 0, values, np.nan)
    name = f"{choice.source}: {choice.headers[found.position]!r:.60}"
    if not (values > 0).any():
        raise InputError(f"{name} has no value above zero.")
    typical = np.nanmedian(values)
    if found.unit is None and _LEAST_PERCENT < typical <= 100 * MAX_TURBULENCE:
        return values / 100
    if typical > MAX_TURBULENCE:
        raise InputError(
            f"{name} gives a turbulence intensity of {typical:.3g}, which is too high."
        )
    return values


def _deviation_of(anemometer: Match, choice: Choice) -> Match | None:
    """The header that is the speed's but for its statistic, or else the only one at its height."""
    found = []
    for position, header in enumerate(choice.headers):
        rest, is_deviation = _DEVIATION.subn(" ", spaced(header))
        if is_deviation and (each := match(rest, position, SPEED)).rank < UNMATCHED:
            found.append(each._replace(unit=each.unit or anemometer.unit or "m/s"))
    found = [each for each in found if each.height == anemometer.height]
    if len(found) > 1:  # a logger puts a sensor's deviation just after its mean
        found = [each for each in found if each.position > anemometer.position][:1]
        if not found:
            raise InputError(f"Name a column of intensities with {column_option(TURBULENCE.role)}.")
    return found[0] if found else None
