"""What a loop with delays or samples needs, beside its state, to go on exactly as it would have."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, listing, shaped
from dynsys.errors import InputError
from dynsys.evaluation.clock import MARGIN
from dynsys.evaluation.history import Past, Pieces, constant_pieces, fitted_pieces
from dynsys.evaluation.operations import source_of
from dynsys.evaluation.workspace import Workspace

if TYPE_CHECKING:
    from xarray import Dataset

#: For each state or signal, a constant or a function of time.
GivenHistory = Mapping[str, ArrayLike | Callable[[float], ArrayLike]]


@dataclass(frozen=True, eq=False)
class SavedMemory:
    """The end of a run's history, and what its sampled blocks hold."""

    origin: float  # when the first of a series of continued runs began
    longest: float  # the delay that the pieces cover
    widths: dict[str, int]  # the columns that each delayed signal has in the pieces, in order
    pieces: Pieces
    held: dict[str, Floats]  # flat: what the sampled blocks hold, and the sides of the events

    def added_to(self, dataset: "Dataset") -> "Dataset":
        """A run's dataset with this memory, which makes it one of format 2."""
        dimensions = ["_history_piece", "_history_power", "_history_column"]
        sizes = {key: value.size for key, value in self.held.items()}
        memory = {
            "origin": self.origin,
            "longest": self.longest,
            "widths": self.widths,
            "held": sizes,
        }
        return dataset.assign(
            _history_edges=(["_history_edge"], self.pieces.edges),
            _history=(dimensions, self.pieces.coefficients),
            _held=(["_held_entry"], np.concatenate([np.zeros(0), *self.held.values()])),
        ).assign_attrs(memory=memory, dynsys_format=2)

    @classmethod
    def from_dataset(cls, dataset: "Dataset") -> Self | None:
        """What `added_to` stored, if anything."""
        if (memory := dataset.attrs.get("memory")) is None:
            return None
        held = np.split(
            dataset["_held"].values, np.cumsum(list(memory["held"].values()), dtype=int)
        )
        pieces = Pieces(dataset["_history_edges"].values, dataset["_history"].values)
        named = dict(zip(memory["held"], held, strict=False))
        return cls(memory["origin"], memory["longest"], memory["widths"], pieces, named)

    def past_for(self, space: Workspace) -> Past | None:
        """The history, moved to end at the start of a workspace's run, and laid out for it."""
        history, first = space.history, 0
        known = tuple(key for key in self.widths if key in history.columns)
        if not known:
            return None
        if history.longest > self.longest * (1 + 1e-12):
            raise InputError(
                f"The run to continue kept {self.longest:g} s of history, but this loop has a "
                f"delay of {history.longest:g} s. Start from x0=result.final_state, with history=."
            )
        edges, saved = self.pieces
        coefficients = np.zeros((*saved.shape[:2], history.width))
        for key, width in self.widths.items():
            if key in known:
                _require_size(key, width, space.view(key).size)
                coefficients[..., history.columns[key]] = saved[..., first : first + width]
            first += width
        return Past(known, Pieces(edges - edges[-1], coefficients))

    def restore_held(self, space: Workspace, names: list[str]) -> None:
        """Put back those of the named signals, and of the buffers, that were saved."""
        places = {key: space.memory[space.plan.slices[key]] for key in names} | space.buffers()
        for key in set(places) & set(self.held):
            _require_size(key, self.held[key].size, places[key].size)
            places[key][:] = self.held[key]


def _require_size(name: str, saved: int, needed: int) -> None:
    if saved != needed:
        raise InputError(f"'{name}' has {saved} entries in the run to continue, but {needed} here.")


def given_past(given: GivenHistory, space: Workspace, rtol: float) -> Past:
    """The history that the user gave for the time before a workspace's run."""
    history, plan, epoch = space.history, space.plan, space.clock.epoch
    if not isinstance(given, Mapping):
        raise InputError(
            f'history must name its signals, as in {{"x": 0.0}} or {{"x": function}}; '
            f"got {given!r:.60}."
        )
    late = dict.fromkeys(source_of(op) for op in plan.operations if op.role in ("look up", "copy"))
    if unknown := [key for key in given if key not in late]:
        raise InputError(
            f"history gives {listing(unknown)}, but the signals that '{plan.name}' reads late are: "
            f"{listing(key for key in late if key[0] != '_') or 'none'}."
        )
    given = {key: each for key, each in given.items() if key in history.columns}

    def values(elapsed: float) -> Floats:
        row = np.zeros(history.width)
        for key, each in given.items():
            value = each(epoch + elapsed) if callable(each) else each
            row[history.columns[key]] = shaped(
                value, plan.shapes[key], f"The history of {key}"
            ).ravel()
        return row

    if not any(map(callable, given.values())):
        return Past(tuple(given), constant_pieces(values(0.0), 0.0))
    rounding = MARGIN * abs(epoch)
    # A function may already have its new value at the start itself.
    latest = -(1e-14 * history.longest + rounding)
    pieces = fitted_pieces(
        lambda when: values(min(when, latest)),
        -history.longest,
        0.0,
        history.degree,
        rtol,
        rounding,
    )
    return Past(tuple(given), pieces)
