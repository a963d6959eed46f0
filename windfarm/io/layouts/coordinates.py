"""Coordinates in any unit, longitude and latitude included, as metres east and north."""

import numpy as np

from dynsys.arguments import Floats
from dynsys.errors import InputError, warn
from windfarm.io.layouts.raw import RawLayout

#: Metres in each unit of length.
LENGTHS = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "us-ft": 1200 / 3937, "mi": 1609.344}
_SPELLINGS = {
    "m": "m meter meters metre metres",
    "km": "km kilometer kilometers kilometre kilometres",
    "ft": "ft foot feet",
    "us-ft": "usft ftus ussurveyfoot ussurveyfeet",
    "mi": "mi mile miles",
    "diameters": "d diameter diameters rotordiameter rotordiameters",
    "degrees": "° º deg degree degrees dd decimaldegrees °e °n dege degn wgs84",
}
#: From the middle. A plane holds distances this far out to better than one part in 1,000.
_MAX_DISTANCE_KM = 400
_BEYOND_AREA = 4.0  # degrees by which a system may be used outside its area


def known_unit(text: str) -> str | None:
    """The unit that a spelling stands for, if any."""
    plain = "".join(c for c in text.casefold() if c not in " -_.")
    return next((unit for unit, words in _SPELLINGS.items() if plain in words.split()), None)


def in_metres(raw: RawLayout, unit: str | None, diameter: Floats) -> tuple[Floats, Floats]:
    """The user's unit overrules the file's. One that differs from its system's overrules that."""
    if raw.crs is None:
        return _converted(raw.x, raw.y, unit or raw.unit or "m", diameter)
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(raw.crs)
        own = system.axis_info[0].unit_name
        if system.geodetic_crs is None or (unit and known_unit(unit) != known_unit(own)):
            return _converted(raw.x, raw.y, unit or own, diameter)
        to_degrees = pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True).transform
    except (pyproj.exceptions.ProjError, IndexError):
        raise InputError(f"{raw.crs!r:.80} is not a coordinate reference system.") from None
    given = np.array(to_degrees(raw.x.tolist(), raw.y.tolist()))
    swapped = np.array(to_degrees(raw.y.tolist(), raw.x.tolist()))
    area = system.area_of_use.bounds if system.area_of_use and system.is_projected else None
    if area and _is_outside(given, area) and not _is_outside(swapped, area):
        warn(
            f"x and y are exchanged, since only then is the farm within {system.name}.",
            UserWarning,
        )
        given = swapped
    if not np.isfinite(given).all():
        raise InputError(f"The coordinates lie outside the reference system {raw.crs!r:.80}.")
    return _projected(*given)


def _is_outside(degrees: Floats, area: tuple[float, float, float, float]) -> bool:
    """Whether some longitude or latitude is. An area across 180° is taken to hold all."""
    west, south, east, north = area
    if west >= east:
        return False
    low = np.array([[west], [south]]) - _BEYOND_AREA
    high = np.array([[east], [north]]) + _BEYOND_AREA
    return not ((low <= degrees) & (degrees <= high)).all()


def _converted(x: Floats, y: Floats, unit: str, diameter: Floats) -> tuple[Floats, Floats]:
    """In degrees, ``x`` is the longitude."""
    known = known_unit(str(unit))
    if known is None:
        raise InputError(f"The unit {unit!r} is unknown. Give one of {', '.join(_SPELLINGS)}.")
    if known == "degrees":
        return _projected(x, y)
    if known == "diameters" and np.ptp(diameter) > 0:
        raise InputError("Coordinates in diameters need one diameter, but the rotors differ.")
    scale = diameter[0] if known == "diameters" else LENGTHS[known]
    return x * scale, y * scale


def _projected(longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
    """Project about the farm's own middle, where north is true north, as wind directions are."""
    import pyproj

    if (bad := (np.abs(latitude) > 90) | (np.abs(longitude) > 360)).any():
        raise InputError(
            f"Longitude {longitude[bad][0]:g}, latitude {latitude[bad][0]:g} is not on Earth. Are "
            "the columns swapped, or is the unit not degrees?"
        )
    middle = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean()))  # also across 180°
    plane = pyproj.Proj(proj="aeqd", lon_0=middle, lat_0=latitude.mean(), ellps="WGS84")
    x, y = (np.array(values) for values in plane(longitude.tolist(), latitude.tolist()))
    if not (farthest := np.hypot(x, y).max()) <= 1e3 * _MAX_DISTANCE_KM:
        raise InputError(
            f"A turbine stands {farthest / 1e3:,.0f} km from the middle of the farm; the limit is "
            f"{_MAX_DISTANCE_KM} km. Is a position wrong, or does the file hold several farms?"
        )
    return x, y
