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
from dynsys.tracing.phasors import Phasor
from dynsys.tracing.tape import Op
from dynsys.tracing.trace import active, entries_of, refuse
from dynsys.tracing.traced import (
    OTHERS,
    Operand,
    Rule,
    Traced,
    apply,
    changes,
    is_complex,
    leaves,
    lift,
    mapped,
    plain,
    rule,
)

#: Their results are real for some real arguments, and complex for others.
_MAY_BE_COMPLEX = ("eig", "eigvals", "roots", "polyroots")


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
    """Stands for the operand with this index among the arguments of a function.

    If it is complex, the next operand is its imaginary part.
    """

    def __init__(self, index: int, *, is_complex: bool = False) -> None:
        self.index, self.is_complex = index, is_complex


class _PythonCall(NamedTuple):
    function: Rule
    args: tuple[Operand, ...]
    kwargs: Mapping[str, Operand]
    #: For each operand, the type in which the function gets it.
    types: list[type]
    #: Whether each part of the result is stored with its imaginary part after it.
    is_complex: bool = False

    def result(self, operands: Sequence[Floats]) -> Operand:
        def filled(leaf: Operand) -> Operand:
            if not isinstance(leaf, _Argument):
                return leaf
            if leaf.is_complex:
                return operands[leaf.index] + 1j * operands[leaf.index + 1]
            return operands[leaf.index].astype(self.types[leaf.index])

        with np.errstate(all="ignore"):
            return self.function(*mapped(filled, self.args), **mapped(filled, self.kwargs))


def _in_python(data: tuple[_PythonCall], *arguments: Operand) -> None:
    (python,), (*operands, result, _, _) = data, arguments
    parts = [np.ravel(part) for part in leaves(python.result(operands))]
    if python.is_complex:
        parts = [half for part in parts for half in (part.real, part.imag)]
    flat = np.concatenate(parts)
    if flat.size != result.size or np.iscomplexobj(flat):
        raise ValueError(f"the result of {_name(python.function)} has changed its length or type")
    result[:] = flat


@rule(OTHERS)
def _without_rule(
    function: Rule, args: tuple[Operand, ...], kwargs: Mapping[str, Operand]
) -> Operand:
    """The run calls the function itself, which is slower, but right."""
    is_entrywise = isinstance(function, np.ufunc) and function.nout == 1 and not function.signature
    is_entrywise &= not any(map(is_complex, leaves(args)))
    if is_entrywise:
        args = apply(np.broadcast_arrays, *args)
    python, operands = _python_call(function, args, kwargs)
    python, example = _tried(python, operands)
    parts = [np.asarray(part) for part in leaves(example)]
    if any(part.dtype.kind not in "fiubc" for part in parts):
        raise TypeError(f"{_name(function)} is given values that change, and returns no array")
    if not (size := sum(part.size for part in parts)):
        refuse(refusals.SELECTION)
    if _name(function) in _MAY_BE_COMPLEX or any(map(np.iscomplexobj, parts)):
        python, size, is_entrywise = python._replace(is_complex=True), 2 * size, False
    _say_that_it_is_slow(_name(function))
    flat = call(_in_python, (python,), operands, (size,), rows=size if is_entrywise else 1)
    start = 0

    def real_part(like: Floats) -> Traced:
        nonlocal start
        start += like.size
        entries = flat.entries[start - like.size : start].reshape(like.shape)
        return Traced(entries, is_boolean=like.dtype == bool)

    def traced(part: Operand) -> Traced | Phasor:
        real = real_part(np.asarray(part))
        return Phasor(real, real_part(np.asarray(part))) if python.is_complex else real

    return mapped(traced, example)


def _python_call(
    function: Rule, args: tuple[Operand, ...], kwargs: Mapping[str, Operand]
) -> tuple[_PythonCall, list[Traced]]:
    operands: list[Traced] = []

    def marked(leaf: Operand) -> Operand:
        if callable(leaf) and not isinstance(leaf, type):
            raise TypeError(
                f"{_name(function)} is given a function. Put the call in a helper that takes and "
                "returns numbers, and wrap that in np.vectorize, outside the function"
            )
        if not changes(leaf):
            return np.array(plain(leaf)) if isinstance(leaf, Traced) else leaf
        if isinstance(leaf, Phasor):
            operands.extend([leaf.real, leaf.imag])
            return _Argument(len(operands) - 2, is_complex=True)
        operands.append(lift(leaf))
        return _Argument(len(operands) - 1)

    args, kwargs = mapped(marked, args), mapped(marked, dict(kwargs))
    types: list[type] = [bool if operand.is_boolean else float for operand in operands]
    return _PythonCall(function, args, kwargs, types), operands


def _tried(python: _PythonCall, operands: list[Traced]) -> tuple[_PythonCall, Operand]:
    """A call that works, and its result at the samples. A trace keeps whole numbers as floats."""
    trace = active()
    samples = [
        trace.sample_of(trace.span_of(each.entries)).reshape(each.shape) for each in operands
    ]
    try:
        return python, python.result(samples)
    except (IndexError, TypeError):
        pairs = zip(python.types, samples, strict=True)
        types = [
            int if kind is float and not (sample % 1).any() else kind for kind, sample in pairs
        ]
        python = python._replace(types=types)
        return python, python.result(samples)


def _name(function: Rule) -> str:
    return getattr(function, "__name__", "a function")


@cache
def _say_that_it_is_slow(name: str) -> None:
    logging.getLogger("dynsys").warning(
        "%s has no compiled form here, so it runs in Python: microseconds for each evaluation.",
        name,
    )
