"""What a header says: its words, and for a measurement its height, statistic and unit."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from dynsys.tables.headers import (
    UNITS,
    bracketed_unit,
    key,
    meanings,
    spaced,
    unit_key,
    unit_with_factor,
    words,
)

#: Ranks: a whole name has its place in the list, a phrase comes after all those, and no match last.
_BY_WORDS, UNMATCHED = 1000, 2000
_MEAN = r"mean|avg|ave|average|av|mittel|mittelwert"
OTHER_STATISTIC = re.compile(
    r"std|sd|stdev|stddev|dev|deviation|sigma|variance|dispersion|min|minimum|max|maximum|gusts?"
    r"|peak|count|flag|status|quality|qc|availability|error|uncertainty"
)
_FILLER = re.compile(
    rf"(?<![a-z])(?:{_MEAN}|at|of|the|hub|height|agl|horizontal|true|smp|wvc|\d+[ -]?min(?:ute)?s?)"
    r"(?![a-z])"
)
_NUMBER = r"(\d+(?:\.\d+)?)"
_HEIGHT = re.compile(rf"{_NUMBER} ?(m|meters?|metres?|ft|feet)(?![a-z/])")
#: A number that is no exponent, and counts no sensor.
_BARE_HEIGHT = re.compile(rf"(?<![\d.*^])(?<![m *^][sh]-)(?<!\*-)(?<!\^-){_NUMBER}(?![\d.]| ?hz)")
_JOINED_UNIT = re.compile(r"(?<=[a-z])(?=(?:mph|kmh|kph|kmph|knots|kts|knt)$)(?<!k(?=mph))")
_SENSOR = re.compile(r"(?:ch|channel|sensor|wtg|wt|turbine|no) ?\d+")


@dataclass(frozen=True)
class Quantity:
    """What a column may hold. In the three lists, commas separate phrases."""

    role: str
    #: Whole names, the preferred one first.
    names: str
    #: Else a header that has all the words of one of these phrases,
    phrases: str = ""
    #: and none of these words.
    excluded: str = ""
    #: The unit of a measurement, whose header may give a height and a statistic.
    measured_in: str | None = None
    #: Units that show a header to mean something else, as in T (C).
    never_in: str = ""

    @property
    def expected(self) -> list[str]:
        """What tells a header from a title."""
        return [each for each in f"{self.names}, {self.phrases}".split(", ") if each]


class Match(NamedTuple):
    """A header that may stand for a quantity. The lowest rank is the best."""

    rank: int
    position: int
    unit: str | None
    height: float | None = None
    is_mean: bool = False

    @property
    def is_by_name(self) -> bool:
        """Whether the header is one of the whole names."""
        return self.rank < _BY_WORDS


def match(header: str, position: int, quantity: Quantity) -> Match:
    """How well a header fits a quantity."""
    if quantity.measured_in and (scaled := unit_with_factor(header)):
        return match(header.replace(scaled, ""), position, quantity)._replace(unit=scaled)
    text, height, is_mean = header, None, False
    if quantity.measured_in:
        is_mean = any(re.fullmatch(_MEAN, word) for word in words(header))
        text, height = _without_height(_FILLER.sub(" ", _JOINED_UNIT.sub(" ", spaced(header))))
    units, present = meanings(text), set(words(text))
    unit = bracketed_unit(text) or list(units.values())[-1]
    if unit and unit_key(unit) in quantity.never_in.split(", "):
        return Match(UNMATCHED, position, unit)
    if quantity.measured_in:
        known = UNITS[quantity.measured_in]
        if not bracketed_unit(text) and unit_key(unit or "") not in known:
            # A short word may be anything, such as the S of a southern boom.
            unit = next((word for word in words(text) if len(word) > 2 and word in known), None)
            units = {key(text): unit}
        if any(map(OTHER_STATISTIC.fullmatch, present)):
            return Match(UNMATCHED, position, unit, height)
    for rank, name in enumerate(quantity.names.split(", ")):
        if key(name) in units:
            unit = unit if quantity.measured_in else units[key(name)]
            return Match(rank, position, unit, height, is_mean)
    phrases = [set(phrase.split()) for phrase in quantity.phrases.split(", ") if phrase]
    if present.isdisjoint(quantity.excluded.split(", ")):
        for rank, phrase in enumerate(phrases):
            if phrase <= present:
                return Match(_BY_WORDS + rank, position, unit, height, is_mean)
    return Match(UNMATCHED, position, unit, height, is_mean)


def _without_height(text: str) -> tuple[str, float | None]:
    if found := _HEIGHT.search(text):
        metres = float(found[1]) * UNITS["m"][found[2]]
    elif found := _BARE_HEIGHT.search(_SENSOR.sub(lambda sensor: " " * len(sensor[0]), text)):
        metres = float(found[1])
    else:
        return text, None
    return f"{text[: found.start()]} {text[found.end() :]}".strip(), metres
