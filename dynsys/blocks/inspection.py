"""Which of its arguments a function uses, as far as its code shows."""

import dis
import inspect
from collections.abc import Callable, Iterable
from functools import lru_cache
from types import CodeType


def uses(function: Callable[..., object], names: Iterable[str]) -> bool:
    """Whether a function may use one of these arguments."""
    plain = getattr(function, "py_func", function)
    return (
        not inspect.isfunction(plain)
        or hasattr(plain, "__wrapped__")
        or bool(_loaded(plain.__code__) & {*names, "locals", "vars", "eval"})
    )


def uses_position(function: Callable[..., object], position: int) -> bool:
    """Whether a function may use the argument that it is given at this position."""
    plain = getattr(function, "py_func", function)
    if not inspect.isfunction(plain) or position >= plain.__code__.co_argcount:
        return True
    return uses(plain, [plain.__code__.co_varnames[position]])


def rebound(function: Callable[..., object], names: Iterable[str]) -> list[str]:
    """Those of these arguments that a function assigns to, as in ``d_x = …``, and does not fill."""
    plain = getattr(function, "py_func", function)
    if not inspect.isfunction(plain) or hasattr(plain, "__wrapped__"):
        return []
    return [name for name in names if _is_rebound(plain.__code__, name)]


@lru_cache(maxsize=1024)
def _is_rebound(code: CodeType, name: str) -> bool:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    loads = [k for k, step in enumerate(steps) if name in _variables(step, "LOAD")]
    for k, step in enumerate(steps):
        if name not in _variables(step, "STORE"):
            continue
        source = steps[k - 1]  # it gives the value that is assigned
        if source.opname == "BINARY_OP" and source.argrepr.endswith("="):  # d_x += … is in place
            continue
        before = [steps[j] for j in loads if j < k]
        is_used_above = any(_place(load) < _place(step) for load in before)
        is_used_below = any(j > k for j in loads)
        is_arithmetic = source.opname == "UNARY_NEGATIVE" or (
            source.opname == "BINARY_OP" and source.argrepr != "[]"
        )
        if is_used_above:  # a scratch name from here on, unless the value is lost
            is_lost = not (is_used_below or _has_out_argument(code))
        else:  # a view of itself, or the result of a call that fills it, is no slip
            is_lost = not before or is_arithmetic
        if is_lost:
            return True
    return False


def _place(step: dis.Instruction) -> tuple[int, int]:
    """Its line and column in the source."""
    positions = step.positions or dis.Positions()
    return positions.lineno or 0, positions.col_offset or 0


def _has_out_argument(code: CodeType) -> bool:
    """Whether the code calls something as ``np.add(a, b, out=d_x)``, which returns ``d_x``."""
    return any(isinstance(each, tuple) and "out" in each for each in code.co_consts)


def _variables(step: dis.Instruction, action: str) -> list[str]:
    """The local variables that an instruction loads or stores. Some do two things at once."""
    if "FAST" not in step.opname and "DEREF" not in step.opname and "CLOSURE" not in step.opname:
        return []
    names = step.argval if isinstance(step.argval, tuple) else [step.argval]
    actions = [word for word in step.opname.split("_") if word in ("LOAD", "STORE")]
    return [name for name, own in zip(names, actions, strict=False) if own == action]


@lru_cache(maxsize=256)
def _loaded(code: CodeType) -> set[str]:
    used = (
        step.argval
        for step in dis.get_instructions(code)
        if "LOAD_" in step.opname and "CONST" not in step.opname and "ATTR" not in step.opname
    )
    return {name for each in used for name in (each if isinstance(each, tuple) else [each])}
