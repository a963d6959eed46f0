"""``x[mask]`` for a mask that changes: all the entries are kept, together with the mask."""

from collections.abc import Mapping

import numpy as np

from dynsys.arguments import Shape
from dynsys.tracing import refusals
from dynsys.tracing.trace import refuse
from dynsys.tracing.traced import Operand, Rule, Symbolic, Traced, apply, apply_ufunc, lift

#: What each reduction makes of no entries.
_NEUTRAL: dict[object, float] = {
    np.sum: 0.0,
    np.prod: 1.0,
    np.any: 0.0,
    np.all: 1.0,
    np.linalg.norm: 0.0,
    np.max: -np.inf,
    np.min: np.inf,
}


class Selection(Symbolic):
    """It can be worked on entry by entry, reduced, or assigned to under the same mask."""

    dtype = np.dtype(float)

    def __init__(self, whole: Operand, mask: Traced) -> None:
        self.whole, self.mask = lift(whole), mask

    @classmethod
    def of(cls, array: Traced, mask: Traced) -> "Selection":
        """For a mask on the leading axes."""
        if array.shape[: mask.ndim] != mask.shape:
            raise IndexError(f"a mask of shape {mask.shape} does not fit shape {array.shape}")
        spread = mask.reshape(mask.shape + (1,) * (array.ndim - mask.ndim))
        return cls(array.copy(), apply(np.broadcast_to, spread, array.shape).copy())

    @property
    def shape(self) -> Shape:
        """It has none that lasts."""
        refuse(refusals.SELECTION)

    def __getitem__(self, key: Operand) -> Operand:
        refuse(refusals.SELECTION)

    def spread(self, value: Operand) -> Operand:
        """A value for all entries, from one number or from a selection by the same mask."""
        if not isinstance(value, Selection):
            if lift(value).size != 1:
                refuse(refusals.SELECTION)
            return value
        if not np.array_equal(value.mask.entries, self.mask.entries):
            refuse(refusals.SELECTION)
        return value.whole

    def call(
        self, key: object, function: Rule, args: tuple[Operand, ...], kwargs: Mapping[str, Operand]
    ) -> Operand:
        """A function of this and other arguments."""
        if isinstance(key, np.ufunc) and key.signature is None and not kwargs:
            return Selection(apply_ufunc(key, "__call__", *map(self.spread, args)), self.mask)
        if key in (np.clip, np.where) and not kwargs:
            return Selection(apply(function, *map(self.spread, args)), self.mask)
        if len(args) == 1 and not kwargs and key in _NEUTRAL:
            return apply(function, apply(np.where, self.mask, self.whole, _NEUTRAL[key]))
        if len(args) == 1 and not kwargs and key is np.mean:
            return self.sum() / self.mask.sum()
        refuse(refusals.SELECTION)

    def __repr__(self) -> str:
        return "<traced selection, whose length changes>"
