"""The headers of wind files."""

import re

from dynsys.tables.headers import spaced
from windfarm.io.headers import Quantity
from windfarm.site.table import SPEED_NAMES

_NOT_WIND = (
    "rotor, generator, gen, shaft, rpm, fan, pitch, tip, sound, vertical, vert, radial, nacelle, "
    "yaw, relative, rel, wave, waves, swell, current, ship, friction, rated, cut, offset, shear, "
    "veer, adjusted, normalized, component, eastward, northward, ti, turbulence, bin, from, to"
)
_DIRECTIONS = "wind direction, direction, wind directions, wd, wdir, dir, wind dir"
_DIRECTION_WORDS = "wind direction, wind dir, wd dir, direction, dir, wdir, wd, windrichtung"

DIRECTION = Quantity(
    "direction",
    f"{_DIRECTIONS}, wind from direction, wa, dd, drct, windrichtung, richtung, wind to direction",
    f"{_DIRECTION_WORDS}, winddirection, winddir, vane deg",
    _NOT_WIND.replace(", from", ""),
    "deg",
)
SPEED = Quantity(
    "speed",
    SPEED_NAMES,
    "wind speed, windspeed, speed, spd, wspd, ws, wind velocity, windgeschwindigkeit, anem, "
    "anemometer",
    f"{_NOT_WIND}, direction, dir, u, v",
    "m/s",
)
#: The letters of a formula, which count where there is no pair of components.
SPEED_SYMBOL = Quantity("speed", "v, u, wind, vel, vhub, uhub", measured_in="m/s")
EASTWARD = Quantity(
    "u", "u, ua, ugrd, uwnd", "eastward wind, u wind, zonal wind", "stress, neutral", "m/s"
)
NORTHWARD = Quantity(
    "v", "v, va, vgrd, vwnd", "northward wind, v wind, meridional wind", "stress, neutral", "m/s"
)
TURBULENCE = Quantity(
    "turbulence",
    "turbulence intensity, turbulence intensities, ti, turbulence, turbulenzintensitaet",
    "turbulence intensity, turb intensity, ti",
    "vertical, vert, lateral, direction, dir, representative, effective, temperature",
    "1",
)

TIME = Quantity(
    "time",
    "time, t, timestamp, date time, date and time, time and date, valid time, seconds, zeit, "
    "zeitstempel, uhrzeit, hhmm",
    "date time, datetime, timestamp, time stamp, time, stamp",
    "zone, end, stop, local, step, lead, run, operating, reference",
    never_in="%, c, °c, degc, k, f, °f, degf",
)
DATE = Quantity("date", "date, datum, yyyymmdd", "date, datum", "time, end")

HEIGHT = Quantity("height", "height, z, hub height, measurement height, height agl, hoehe")

SECTOR = Quantity(
    "direction",
    f"{_DIRECTIONS}, sector centre, sector center, angle, azimuth, sector, windrichtung",
    f"{_DIRECTION_WORDS}, sector centre, sector center, sector mid, sector angle",
    "from, to, start, end, lower, upper, width",
    "deg",
)
FREQUENCY = Quantity(
    "frequency",
    "frequency, freq, freq val, probability, sector frequency, prob, f, p, sector probability, "
    "percent, percentage, weight, hours, count, %",
    "frequency, freq, probability, prob, occurrence, occurrences, share, haeufigkeit, hours",
    "cumulative, cum, grid, energy",
)
MEAN_SPEED = Quantity("mean_speed", "umean, vmean, uavg, vavg", measured_in="m/s")
SCALE = Quantity(
    "weibull_scale",
    "weibull a, weibull scale, a, scale, weibull c, c",
    "weibull a, weibull c, scale, a parameter, weib a",
    measured_in="m/s",
)
SHAPE = Quantity(
    "weibull_shape",
    "weibull k, weibull shape, k, shape",
    "weibull k, shape, k parameter, weib k",
    measured_in="1",
)

OF_SERIES = (TIME, DATE, DIRECTION, SPEED, EASTWARD, NORTHWARD)
OF_ROSES = (SECTOR, FREQUENCY, SCALE, SHAPE)

#: Words of columns that are known not to be the wind speed.
OTHER_MEASUREMENTS = (
    "temperature temp pressure density rho humidity rh turbulence ti power latitude longitude lat "
    "lon index id pitch yaw nacelle rotor generator height direction dir wd"
)
_TO = r"(?:to|towards?)"
_TOWARDS = re.compile(
    rf"\bwind to dir|\b{_TO} which\b|\b(?:blow\w*|going) {_TO}\b|\({_TO}\)"
    r"|\bdir\w* to$|\btowards?\W*$|oceanographic"
)
#: The rest of a clause after these words says what the direction is not.
_DENIAL = re.compile(r"\b(?:not|opposite|unlike|rather than|instead of)\b.*?(?=\bbut\b|[,;)]|$)")


def is_towards(description: str) -> bool:
    """Whether a direction is said to be the one that the wind blows to, and not from."""
    return bool(_TOWARDS.search(_DENIAL.sub("", spaced(description))))
