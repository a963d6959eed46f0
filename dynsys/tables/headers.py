"""Column names and the units in them."""

import math
import re
import unicodedata
from fractions import Fraction


def _spelled(*groups: tuple[str, float]) -> dict[str, float]:
    return {spelling: factor for spellings, factor in groups for spelling in spellings.split()}


#: For each unit that a caller may ask for, the factors that convert other units to it.
UNITS = {
    "m": _spelled(
        ("m meter meters metre metres", 1.0),
        ("km kilometer kilometers kilometre kilometres", 1e3),
        ("cm", 1e-2),
        ("mm", 1e-3),
        ("ft foot feet", 0.3048),
        ("usft ftus", 1200 / 3937),
        ("mi miles", 1609.344),
    ),
    "deg": _spelled(
        ("deg degs degree degrees ° o °n °e degn dege dd decimaldegrees", 1.0),
        ("degt °t n-degree degreetrue degreestrue arcdegree angulardegree", 1.0),
        ("rad radian radians", 180 / math.pi),
    ),
    "m/s": _spelled(
        ("m/s ms ms-1 m/sec mps meters/second metres/second meterspersecond metrespersecond", 1.0),
        ("msec-1 meter/second metre/second metersecond-1 metresecond-1 meterssecond-1", 1.0),
        ("meterpersecond metrepersecond meter/sec meters/sec metres/sec", 1.0),
        ("km/h kmh kph kmph km/hr kmhr kmh-1 kilometersperhour kilometresperhour", 1 / 3.6),
        ("kilometers/hour kilometres/hour", 1 / 3.6),
        ("kn kt kts knt knot knots", 1852 / 3600),
        ("mph mi/h mi/hr miles/hour milesperhour", 0.44704),
        ("cm/s cms-1", 1e-2),
        ("ft/s feet/second", 0.3048),
    ),
    "s": _spelled(
        ("s sec secs second seconds", 1.0),
        ("ms", 1e-3),
        ("min mins minute minutes minuten", 60.0),
        ("h hr hrs hour hours stunde stunden", 3600.0),
        ("day days", 86400.0),
    ),
    "W": _spelled(("w", 1.0), ("kw", 1e3), ("mw", 1e6), ("gw", 1e9)),
    "1": _spelled(("1 fraction dimensionless unitless", 1.0), ("% pct percent", 1e-2), ("‰", 1e-3)),
}
_KNOWN = {spelling for factors in UNITS.values() for spelling in factors} - {"1", "o"}

_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
#: A unit with a factor: 0.1 m/s, 1/10 m/s, tenths of m/s, 10s deg.
_MULTIPLE = re.compile(r"(0[.,]0*1|1/10+|tenths|10s|tens)(?![\d.,])\s*(?:of )?(.+)")
_NAMED_FACTORS = {"tenths": 0.1, "10s": 10.0, "tens": 10.0}
#: In "m/s x10" the factor may apply to the unit or to the number.
_UNCLEAR_FACTOR = re.compile(r"(?<![a-z])[x×*] ?10+(?!\d)|/10+$|(?<!\d)10+ ?[x×*]")
_PLAIN_BRACKETS = str.maketrans("（）［］｛｝【】〔〕〈〉<>", "()[]{}[][][][]")
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})
_WORD_START = re.compile(r"_|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_WORD = re.compile(r"[^\W\d_]+")
_REFERENCE_SYSTEM = re.compile(r"utm|wgs|etrs|epsg|nad\d|ed50|osgb|zone", re.IGNORECASE)


def key(name: str) -> str:
    """A name without its case, spacing and punctuation."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "".join(c for c in folded if c.isalnum()) or folded.strip()


def spaced(name: str) -> str:
    """A name in lower case, with spaces between the words of ``windSpeed`` or ``wind_speed``."""
    plain = unicodedata.normalize("NFKC", name[:300].translate(_PLAIN_BRACKETS))
    return _WORD_START.sub(" ", plain).casefold().translate(_UMLAUTS)


def words(name: str) -> list[str]:
    """The words of a name, without its numbers."""
    return _WORD.findall(spaced(name))


def unit_key(unit: str) -> str:
    """A unit as `UNITS` spells it."""
    folded = unicodedata.normalize("NFKC", unit).casefold().replace("−", "-")
    return re.sub(r"[\s^*._·]", "", folded)


def unit_factor(unit: str, wanted: str) -> float | None:
    """What converts a unit, or a multiple of one, to a key of `UNITS`."""
    multiple = _MULTIPLE.fullmatch(unit.casefold())
    if multiple is None or unit_key(multiple[2]) not in UNITS[wanted]:
        return UNITS[wanted].get(unit_key(unit))
    times = _NAMED_FACTORS.get(multiple[1]) or float(Fraction(multiple[1].replace(",", ".")))
    return times * UNITS[wanted][unit_key(multiple[2])]


def unit_with_factor(name: str) -> str | None:
    """The unit in ``FF (0.1 m/s)``, whose number is neither a height nor a remark."""
    for note in map(str.strip, _BRACKETED.findall(name.translate(_PLAIN_BRACKETS))):
        multiple = _MULTIPLE.fullmatch(note.casefold())
        if (multiple and unit_key(multiple[2]) in _KNOWN) or _UNCLEAR_FACTOR.search(note):
            return note
    return None


def is_unit(cell: str) -> bool:
    """Whether a cell can belong to a row of units under the header."""
    bracketed = _BRACKETED.fullmatch(cell.translate(_PLAIN_BRACKETS))
    return cell == "-" or unit_key(cell) in _KNOWN or bool(bracketed)


def bracketed_unit(name: str) -> str | None:
    """The unit in ``x [m]`` or ``Easting (UTM 32N, m)``; a reference system is not one."""
    if scaled := unit_with_factor(name):
        return scaled
    notes = [note.strip() for note in _BRACKETED.findall(name.translate(_PLAIN_BRACKETS))]
    for part in (*notes, *(word for note in notes for word in re.split(r"[,;\s]+", note))):
        if unit_key(part) in _KNOWN:
            return part
    unknown = [note for note in notes if note.strip("-") and not _REFERENCE_SYSTEM.search(note)]
    return unknown[-1] if unknown else None


def meanings(name: str) -> dict[str, str | None]:
    """The keys that a header answers to, the most literal first, each with the unit it implies."""
    unit, bare = bracketed_unit(name), _BRACKETED.sub(" ", name.translate(_PLAIN_BRACKETS)).strip()
    found = {key(name): unit, key(bare): unit}
    for gap in re.finditer(r"[\s_/,.-]+(?:in[\s_]+)?|(?=[%°])", bare[:200]):
        stem, suffix = bare[: gap.start()], bare[gap.end() :]
        if stem and unit_key(suffix) in _KNOWN:
            found[key(stem)] = suffix
            break
    return found
