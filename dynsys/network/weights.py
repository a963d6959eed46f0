"""The rules that turn a graph into a mixing matrix W."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats, SparseMatrix
from dynsys.errors import InputError
from dynsys.network.matrices import (
    ROUNDING,
    is_symmetric,
    read_only,
    rows_of,
    sums_to_one,
    with_values,
)

#: The order gives the codes below. "given" keeps the weights that a caller passed.
RULES = (
    "metropolis",
    "lazy-metropolis",
    "modified-metropolis",
    "laplacian",
    "max-degree",
    "row-stochastic",
    "column-stochastic",
    "given",
)
METROPOLIS, LAZY, MODIFIED, LAPLACIAN, MAX_DEGREE, ROW, COLUMN, GIVEN = range(len(RULES))


def link_weight(rule: int, strength: Any, in_degree: Any, out_degree: Any, largest: Any) -> Any:
    """The weight w_ij that agent i gives to what j sends.

    The degrees count the links into i and out of j; ``largest`` is the largest total strength into
    any agent. This runs on arrays for a fixed network, and compiled, on numbers, where the
    weights are rebuilt in every iteration.
    """
    if rule == METROPOLIS:
        return 1.0 / (1.0 + np.maximum(in_degree, out_degree))
    if rule == LAZY:
        return 0.5 / (1.0 + np.maximum(in_degree, out_degree))
    if rule == MODIFIED:
        return 0.5 / np.maximum(in_degree, out_degree)
    if rule == LAPLACIAN:
        return 0.5 * strength / largest
    if rule == MAX_DEGREE:
        return strength / (2.0 + largest)
    if rule == ROW:
        return 1.0 / (1.0 + in_degree)
    if rule == COLUMN:
        return 1.0 / (1.0 + out_degree)
    return strength


def check_rule(rule: object, *, directed: bool) -> None:
    """Refuse a rule that is unknown, or that has no meaning on this graph."""
    if not isinstance(rule, str) or rule not in RULES[:GIVEN]:
        raise InputError(
            f"weights must be one of {', '.join(map(repr, RULES[:GIVEN]))}; got {rule!r:.60}. "
            "For a matrix of your own, use Network.from_weights."
        )
    if directed and RULES.index(rule) < LAPLACIAN:
        raise InputError(
            f"{rule!r} weights need an undirected graph, and this one is directed. "
            "Use 'laplacian', 'row-stochastic' or 'column-stochastic'."
        )


def link_weights(adjacency: SparseMatrix, rule: str, step: float | None = None) -> Floats:
    """W off its diagonal, in the order of the adjacency matrix's stored entries."""
    in_degree = np.diff(adjacency.indptr)[rows_of(adjacency)]
    out_degrees = np.bincount(adjacency.indices, minlength=adjacency.shape[0])
    out_degree = out_degrees.astype(in_degree.dtype)[adjacency.indices]
    largest = adjacency.sum(axis=1).max() if step is None else 0.5 / step
    weights: Floats = link_weight(RULES.index(rule), adjacency.data, in_degree, out_degree, largest)
    return weights


def mixing_matrix(adjacency: SparseMatrix, rule: str, step: float | None = None) -> SparseMatrix:
    """Build W by a rule; with a ``step``, W = I − step · L."""
    links = with_values(adjacency, link_weights(adjacency, rule, step))
    own = 1.0 - links.sum(axis=0 if rule == RULES[COLUMN] else 1)
    return (links + sparse.diags_array(np.where(own < -ROUNDING, own, own.clip(0)))).tocsr()


class Stochasticity(NamedTuple):
    """Whether the rows of W sum to one, whether its columns do, and whether it is symmetric."""

    rows: bool
    columns: bool
    symmetric: bool

    @property
    def doubly(self) -> bool:
        """Whether both rows and columns do."""
        return self.rows and self.columns


@dataclass(frozen=True, eq=False)
class WeightSpec:
    """``Network.spec``: W by a rule and its step, or as ``given``."""

    adjacency: SparseMatrix
    directed: bool
    rule: str
    step: float | None
    given: SparseMatrix | None = None

    @cached_property
    def matrix(self) -> SparseMatrix:
        """W."""
        if self.given is not None:
            return self.given
        return read_only(mixing_matrix(self.adjacency, self.rule, self.step))

    @cached_property
    def signs(self) -> Floats | None:
        """Of the weight on each link, if some are negative; the adjacency has their sizes."""
        if self.given is None:
            return None
        values = self.given.data[rows_of(self.given) != self.given.indices]
        return np.sign(values) if (values < 0).any() else None

    @cached_property
    def stochastic(self) -> Stochasticity:
        """The sums and the symmetry of W."""
        if not self.directed and not self.rule.endswith("-stochastic") and self.signs is None:
            return Stochasticity(True, True, True)
        W = self.matrix
        return Stochasticity(sums_to_one(W, 1), sums_to_one(W, 0), is_symmetric(W))
