"""`Algorithm.update` is traced once, so what it does in Python would happen only once."""

from collections.abc import Callable

from discrete.algorithms.base import Algorithm
from discrete.engine.agents import Agents
from discrete.engine.rounds import RuleTrace
from discrete.engine.values import Value
from dynsys.errors import InputError
from dynsys.side_effects import RETRACES, Snapshot, is_users

_KEEP = "Return what must last as a state, from start and from update. Count with agents.iteration"
_EVERY = "agents.average(x, agents.every(5)) mixes in every fifth iteration"
_DRAW = "Draw with agents.coin(p) or agents.noise(x), or pass batch= to solve"


def require_no_side_effects(
    algorithm: Algorithm, first: RuleTrace, retrace: Callable[[], RuleTrace]
) -> None:
    """Refuse a rule that would not do the same at its next call. Filling a cache is allowed."""
    if not is_users(type(algorithm)):
        return
    start = f"{type(algorithm).__name__}.update runs once, and what it asks for is then repeated,"
    before = Snapshot({"self": algorithm}, opaque=(Value, Agents))
    try:
        others = [retrace()]
    except InputError as error:
        raise InputError(f"{start} so it cannot keep a value for later. {_KEEP}.") from error
    if change := before.change():
        if change.is_draw:
            raise InputError(f"{start} so its random draw would be made only once. {_DRAW}.")
        raise InputError(f"{start} so {change.name} would change only once. {_KEEP}; {_EVERY}.")
    if before.makes_generator:
        others += (retrace() for _ in range(RETRACES))
    if any(_requests(other) != _requests(first) for other in others):
        raise InputError(f"{start} but a second call asks for something else. {_KEEP}. {_DRAW}.")


def _requests(trace: RuleTrace) -> tuple[list[str], str]:
    return [getattr(call.function, "__name__", "") for call in trace.calls], repr(trace.numbers)
