"""Steps that call out of the tape: to a kernel, or to a function of NumPy that has no rule."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Shape
from dynsys.tracing import refusals
from dynsys.tracing.graph import TIME, Callee
from dynsys.tracing.tape import Op
from dynsys.tracing.trace import active, entries_of, refuse
from dynsys.tracing.traced import (
    OTHERS,
    Operand,
    Rule,
    Traced,
    changes,
    leaves,
    lift,
    mapped,
    plain,
    rule,
)


def call(
    function: Callable[..., object],
    data: tuple[object, ...],
    operands: Sequence[Traced],
    shape: Shape,
    *,
    rows: int = 1,
    times: Floats | None = None,
) -> Traced:
    """The result of a call in the run. `Callee` describes the arguments."""
    trace = active()
    spans = [trace.span_of(operand.entries) for operand in operands]
    if times is not None:
        spans.append(trace.source(TIME, np.zeros(())))
    callee = Callee(function, data, (*[each.shape for each in operands], shape), rows, times)
    span = trace.step(Op.CALL, math.prod(shape), tuple(spans), callee=callee)
    return Traced(entries_of(span, shape))


def is_clock(value: object) -> bool:
    """Whether it is the time ``t`` of a traced function."""
    if not (isinstance(value, Traced) and changes(value) and value.size == 1):
        return False
    return active().span_of(value.entries) == active().source(TIME, np.zeros(()))


class _Argument:
    """Stands for the operand with this index among the arguments of a function."""

    def __init__(self, index: int, *, is_boolean: bool) -> None:
        self.index, self.dtype = index, bool if is_boolean else float


class _PythonCall(NamedTuple):
    function: Rule
    args: tuple[Operand, ...]
    kwargs: Mapping[str, Operand]

    def result(self, operands: Sequence[Floats]) -> Operand:
        def filled(leaf: Operand) -> Operand:
            return operands[leaf.index].astype(leaf.dtype) if isinstance(leaf, _Argument) else leaf

        with np.errstate(all="ignore"):
            return self.function(*mapped(filled, self.args), **mapped(filled, self.kwargs))


def _in_python(data: tuple[_PythonCall], *arguments: Operand) -> None:
    *operands, result, _, _ = arguments
    parts = [np.ravel(part) for part in leaves(data[0].result(operands))]
    result[:] = np.concatenate(parts, dtype=np.float64)


@rule(OTHERS)
def _without_rule(
    function: Rule, args: tuple[Operand, ...], kwargs: Mapping[str, Operand]
) -> Operand:
    """The run calls the function itself, which is slower, but right."""
    trace, operands = active(), list[Traced]()

    def marked(leaf: Operand) -> Operand:
        if callable(leaf) and not isinstance(leaf, type):
            raise TypeError(
                f"{_name(function)} is given a function; write it with np.where or a loop"
            )
        if not changes(leaf):
            return np.array(plain(leaf)) if isinstance(leaf, Traced) else leaf
        operands.append(lift(leaf))
        return _Argument(len(operands) - 1, is_boolean=operands[-1].is_boolean)

    python = _PythonCall(function, mapped(marked, args), mapped(marked, dict(kwargs)))
    samples = [
        trace.sample_of(trace.span_of(each.entries)).reshape(each.shape) for each in operands
    ]
    example = python.result(samples)
    if any(np.asarray(part).dtype.kind not in "fiub" for part in leaves(example)):
        raise TypeError(f"{_name(function)} does not return real numbers")
    if not (size := sum(np.size(part) for part in leaves(example))):
        refuse(refusals.SELECTION)
    _say_that_it_is_slow(_name(function))
    flat, start = call(_in_python, (python,), operands, (size,)).entries, 0

    def traced(part: Operand) -> Traced:
        nonlocal start
        part, start = np.asarray(part), start + np.size(part)
        entries = flat[start - part.size : start].reshape(part.shape)
        return Traced(entries, is_boolean=part.dtype == bool)

    return mapped(traced, example)


def _name(function: Rule) -> str:
    return getattr(function, "__name__", "a function")


@cache
def _say_that_it_is_slow(name: str) -> None:
    logging.getLogger("dynsys").warning(
        "%s has no compiled form here, so it runs in Python: microseconds for each evaluation.",
        name,
    )
