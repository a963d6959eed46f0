"""Links between agents that stand near each other, found without comparing all pairs."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay, KDTree

from dynsys.arguments import Floats, Ints, SparseMatrix


def pairs_within(positions: Floats, radius: float) -> Ints:
    """All pairs no farther apart than ``radius``; rounding does not drop one exactly that far."""
    pairs: Ints = KDTree(positions).query_pairs(radius * (1 + 1e-9), output_type="ndarray")
    return pairs


def natural_pairs(positions: Floats) -> Ints:
    """The Gabriel graph: pairs with no third agent in the disc that they span.

    It is the grid on a rectangular grid. A shortest spanning tree is added, which changes
    nothing unless agents coincide, so that the graph is always connected.
    """
    agents, dimension = positions.shape
    points = positions - positions.mean(axis=0)
    if dimension == 1 or not points.any():
        order = np.argsort(points[:, 0], kind="stable")
        return np.column_stack([order[:-1], order[1:]])
    if agents <= dimension + 2:
        cells = np.arange(agents)[None]
    else:
        cells = Delaunay(points, qhull_options="QJ Qbb").simplices
    corners = combinations(range(cells.shape[1]), 2)
    pairs = np.unique(np.sort(np.vstack([cells[:, list(two)] for two in corners])), axis=0)
    first, second = points[pairs[:, 0]], points[pairs[:, 1]]
    length = np.linalg.norm(first - second, axis=1)
    third = KDTree(points).query((first + second) / 2, k=[3])[0][:, 0]
    lengths = sparse.csr_array((length + length.max(), tuple(pairs.T)), shape=(agents, agents))
    tree = np.column_stack(minimum_spanning_tree(lengths).nonzero())
    return np.vstack([pairs[third > length / 2 * (1 + 1e-6)], tree])


def adjacency_of(pairs: Ints, agents: int) -> SparseMatrix:
    """The symmetric 0/1 matrix of a list of pairs, in which a pair may repeat."""
    first, second = pairs.astype(np.int32 if agents < 2**31 else np.int64).T
    half = sparse.csr_array((np.ones(len(pairs), bool), (first, second)), shape=(agents, agents))
    return (half + half.T).astype(np.float64)
