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


@lru_cache(maxsize=256)
def _loaded(code: CodeType) -> set[str]:
    used = (
        step.argval
        for step in dis.get_instructions(code)
        if "LOAD_" in step.opname and "CONST" not in step.opname and "ATTR" not in step.opname
    )
    return {name for each in used for name in (each if isinstance(each, tuple) else [each])}
