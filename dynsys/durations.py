"""Lengths of time in messages."""

_UNITS = (("days", 86400.0), ("h", 3600.0), ("min", 60.0))


def duration(seconds: float) -> str:
    """A time in the largest unit of which it holds at least three."""
    unit, length = next((each for each in _UNITS if seconds >= 3 * each[1]), ("s", 1.0))
    value = seconds / length
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"
