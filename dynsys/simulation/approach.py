"""Taking a step again, up to a bound that it has passed.

Functions see the state clipped, so the derivative has a kink within such a step. That spoils the
dense output before the bound too, by far more than the error estimate shows.
"""

from dynsys.arguments import Floats
from dynsys.evaluation.bounds import FREE, Limits
from dynsys.evaluation.history import polynomial_at
from dynsys.jit.kernels import kernel
from dynsys.simulation.recorder import SAME_TIME, TOO_LONG, StepRecord

#: A kink within this share of a step from either end does a millionth of the harm.
_NEAR_AN_END = 1e-3
#: The new step is this much longer, relatively, so that it still reaches the bound.
_BEYOND = 1e-4
#: A bound's margin is its atol. Passing it by this many is within the default rtol.
_HARMLESS = 1e3
_BISECTIONS = 20


@kernel(borrows=True)
def approach_bound(step: StepRecord, polynomial: Floats, limits: Limits) -> None:
    """Refuse a step that has passed a bound, and ask for a stop there."""
    first = 1.0
    for k, place in enumerate(limits.places):
        lower, upper = limits.lower[k], limits.upper[k]
        last = polynomial_at(polynomial, place, 1.0)
        excess = max(lower - last, last - upper)
        if limits.holds[k] != FREE or not excess > _HARMLESS * limits.margins[k]:
            continue
        inside, outside = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            if lower <= polynomial_at(polynomial, place, middle) <= upper:
                inside = middle
            else:
                outside = middle
        first = min(first, outside)
    length = first * (step.end - step.start) * (1 + _BEYOND)
    if _NEAR_AN_END < first < 1 - _NEAR_AN_END and length > SAME_TIME * step.end:
        step.status, step.extra_stop = TOO_LONG, step.start + length
