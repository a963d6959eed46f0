"""What a `Value` stands for. Sums and multiples stay symbolic until needed, then take one pass."""

import zlib

import numpy as np
from numpy.typing import ArrayLike

from discrete.engine import arithmetic
from discrete.engine.trace import Buffer, Trace
from dynsys.arguments import Floats, as_floats
from dynsys.errors import InputError

_MAX_TERMS = 6  # in one pass over the agents; each count of terms is a kernel to compile
Terms = dict[Buffer, float | Floats]


class Expression:
    """Σ factor · buffer, with one factor for all rows or one for each."""

    def __init__(self, trace: Trace, terms: Buffer | Terms) -> None:
        self.trace = trace
        self.terms: Terms = {terms: 1.0} if isinstance(terms, Buffer) else terms
        first = next(iter(self.terms))
        self.space, self.columns = first.space, first.columns

    def __repr__(self) -> str:
        return f"<Value: {self.columns} numbers for each {self.space.name}>"

    def require_in(self, trace: Trace) -> None:
        """Refuse an expression from another rule."""
        if self.trace is not trace:
            raise InputError("To use a value from start in update, return it as a state.")

    def require_like(self, other: "Expression") -> None:
        """Refuse an operand that does not fit."""
        other.require_in(self.trace)
        if other.space is not self.space or len({self.columns, other.columns} - {1}) > 1:
            raise InputError(f"An update rule combines {self!r} with {other!r}.")

    def evaluate(self) -> Buffer:
        """The buffer that holds the sum."""
        (first, factor), *others = self.terms.items()
        if not others and isinstance(factor, float) and factor == 1.0:
            return first
        by_row = not all(isinstance(factor, float) for factor in self.terms.values())
        factors = np.empty((self.space.size if by_row else 1, len(self.terms)))
        for t, factor in enumerate(self.terms.values()):
            factors[:, t] = factor
        out, terms = Buffer(self.space, self.columns), tuple(self.terms)
        function = arithmetic.combination(len(terms), self.columns, by_row)
        self.trace.add(function, self.space.offsets, factors, terms, out, out=out, in_place=True)
        self.terms = {out: 1.0}
        return out

    def _factor(self, number: ArrayLike) -> float | Floats:
        if type(number) is float:
            self.trace.numbers.append(number)
            return number
        array = as_floats(number, "A factor in an update rule", infinite=True)
        self.trace.numbers.append(zlib.crc32(array.data))
        if array.size and array.min() == array.max():
            return float(array.flat[0])
        return self.space.own_part(array)

    def constant(self, number: ArrayLike) -> "Expression":
        """Numbers as one column in the same space."""
        column = Buffer(self.space, 1)
        column.own[:, 0] = self._factor(number)
        return Expression(self.trace, column)

    def scaled(self, number: ArrayLike) -> "Expression":
        """number · self."""
        factor = self._factor(number)
        return Expression(self.trace, {buffer: own * factor for buffer, own in self.terms.items()})

    def plus(self, other: "Expression") -> "Expression":
        """self + other."""
        if other.columns != self.columns:
            return self.entrywise("+", other)
        if len(self.terms | other.terms) > _MAX_TERMS:
            max(self, other, key=lambda each: len(each.terms)).evaluate()
        terms = dict(self.terms)
        for buffer, factor in other.terms.items():
            terms[buffer] = terms.get(buffer, 0.0) + factor
        kept = {b: f for b, f in terms.items() if not (isinstance(f, float) and f == 0.0)}
        return Expression(self.trace, kept or terms)

    def entrywise(self, operation: str, other: "Expression") -> "Expression":
        """self ∘ other."""
        a, b = self.evaluate(), other.evaluate()
        out = Buffer(self.space, max(a.columns, b.columns))
        function = arithmetic.entrywise(operation, a.columns, b.columns)
        self.trace.add(function, self.space.offsets, a, b, out, out=out)
        return Expression(self.trace, out)

    def summed(self) -> "Expression":
        """The sum of each row."""
        out = Buffer(self.space, 1)
        self.trace.add(arithmetic.row_sums, self.space.offsets, self.evaluate(), out, out=out)
        return Expression(self.trace, out)
