"""The rules that turn a graph into a mixing matrix W."""

from typing import Any

import numpy as np
from scipy import sparse

from dynsys.arguments import Floats
from dynsys.errors import InputError
from dynsys.network.matrices import Sparse, rows_of, with_values

#: The order gives the codes below. "given" keeps the weights that a caller passed.
RULES = (
    "metropolis",
    "lazy-metropolis",
    "modified-metropolis",
    "laplacian",
    "row-stochastic",
    "column-stochastic",
    "given",
)
METROPOLIS, LAZY, MODIFIED, LAPLACIAN, ROW, COLUMN, GIVEN = range(len(RULES))


def link_weight(rule: int, strength: Any, hears: Any, tells: Any, largest: Any) -> Any:
    """The weight w_ij that agent i gives to what j sends.

    ``hears`` is the number of links into i, ``tells`` the number out of j, and ``largest`` the
    largest total strength into any agent. This runs on arrays for a fixed network, and compiled,
    on numbers, where the weights are rebuilt in every iteration.
    """
    if rule == METROPOLIS:
        return 1.0 / (1.0 + np.maximum(hears, tells))
    if rule == LAZY:
        return 0.5 / (1.0 + np.maximum(hears, tells))
    if rule == MODIFIED:
        return 0.5 / np.maximum(hears, tells)
    if rule == LAPLACIAN:
        return 0.5 * strength / largest
    if rule == ROW:
        return 1.0 / (1.0 + hears)
    if rule == COLUMN:
        return 1.0 / (1.0 + tells)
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


def link_weights(adjacency: Sparse, rule: str, step: float | None = None) -> Floats:
    """W off its diagonal, in the order of the adjacency matrix's stored entries."""
    hears = np.diff(adjacency.indptr)[rows_of(adjacency)]
    told = np.bincount(adjacency.indices, minlength=adjacency.shape[0])
    tells = told.astype(hears.dtype)[adjacency.indices]
    largest = adjacency.sum(axis=1).max() if step is None else 0.5 / step
    weights: Floats = link_weight(RULES.index(rule), adjacency.data, hears, tells, largest)
    return weights


def mixing_matrix(adjacency: Sparse, rule: str, step: float | None = None) -> Sparse:
    """Build W by a rule; with a ``step``, W = I − step · L."""
    links = with_values(adjacency, link_weights(adjacency, rule, step))
    own = 1.0 - links.sum(axis=0 if rule == RULES[COLUMN] else 1)
    return (links + sparse.diags_array(np.maximum(own, 0.0))).tocsr()
