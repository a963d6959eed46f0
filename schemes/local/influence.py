"""Which input moves which measurement and how late, and the frequencies that follow from that."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dynsys.arguments import Floats, Ints, Outage, SparseMatrix, as_count, as_floats, as_outage
from dynsys.errors import InputError, warn

if TYPE_CHECKING:
    from scipy.sparse import sparray

Matrix: TypeAlias = "ArrayLike | sparray"

_FASTEST = 1.0  # rad/s, where no delay sets a limit
# The radians that the fastest dither may turn in a delay; found by trial.
_TURN_IN_FIRST = 2.1  # the median over the inputs of the shortest delay to another agent
_TURN_IN_LONGEST = 8.5
_TURN_IN_OWN = 0.5  # from an input to its own measurement


class Influence(NamedTuple):
    """An entry for each input and measurement that it moves, in the order of the inputs."""

    inputs: Ints
    measurements: Ints
    delays: Floats
    shape: tuple[int, int]

    def matrix(self, values: Floats | None = None) -> SparseMatrix:
        """The entries' values, by default true, with a row for each measurement."""
        from scipy import sparse

        data = np.ones(self.inputs.size, bool) if values is None else values
        return sparse.csr_array((data, (self.measurements, self.inputs)), self.shape)

    def of(self, chosen: NDArray[np.bool_]) -> "Influence":
        """The entries of some inputs."""
        kept = chosen[self.inputs]
        return Influence(self.inputs[kept], self.measurements[kept], self.delays[kept], self.shape)


def checked_influence(influence: Matrix, delays: "Matrix | None") -> Influence:
    """Where there is a measurement for each input, an input always moves its own."""
    from scipy import sparse

    if isinstance(influence, tuple) and any(map(sparse.issparse, influence)):
        raise InputError(
            "influence must be one matrix. Farm.influence gives two: unpack them, as in "
            "influence, delays = farm.influence(...), and pass the second as delays=."
        )
    pattern = _matrix(influence, "influence") != 0
    rows, columns = pattern.shape
    if rows == columns:
        pattern = pattern + sparse.eye_array(rows, dtype=bool)
    inputs, measurements = (each.astype(np.int64) for each in pattern.T.tocsr().nonzero())
    if (unseen := np.setdiff1d(np.arange(columns), inputs)).size:
        raise InputError(
            f"Input {unseen[0]} moves no measurement. influence[j, i] says that input i moves "
            "measurement j, so it has a column for each input."
        )
    if delays is None or np.isscalar(delays):
        late = np.full(inputs.size, as_floats(0.0 if delays is None else delays, "delays"))
    elif (matrix := _matrix(delays, "delays")).shape == pattern.shape:
        late = np.asarray(matrix[measurements, inputs], np.float64)
        if matrix.count_nonzero() and not late.any():
            warn(
                "delays has entries only where influence has none, so they are not used. Both have "
                "a row for each measurement, and a column for each input.",
                UserWarning,
            )
    else:
        raise InputError(f"delays has shape {matrix.shape}, but influence has {pattern.shape}.")
    late = as_floats(late, "delays", sign="non-negative")
    return Influence(inputs, measurements, late, (rows, columns))


def _matrix(given: Matrix, name: str) -> SparseMatrix:
    from scipy import sparse

    if sparse.issparse(given):
        matrix = sparse.csr_array(given, dtype=np.float64)
        as_floats(matrix.data, name)
    else:
        values = np.asarray(given)
        if values.dtype == bool:
            values = values.astype(np.int64)
        matrix = sparse.csr_array(as_floats(values, name, ndim=2))
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"{name} must be a matrix of measurements by inputs, got {matrix.shape}.")
    return matrix


def outages_of(influence: Influence, failures: Mapping[tuple[int, int], Outage]) -> Floats:
    """For each entry, the times between which its measurement does not reach its input."""
    outages = np.full((influence.inputs.size if failures else 0, 2), np.inf)
    ends = np.sort([influence.inputs, influence.measurements], axis=0).T
    for pair, when in failures.items():
        if not (isinstance(pair, tuple) and len(pair) == 2) or pair[0] == pair[1]:
            raise InputError(f"A key of link_failures is a pair of agents, got {pair!r:.60}.")
        agents = sorted(as_count(end, "An agent of link_failures", minimum=0) for end in pair)
        if agents[1] >= max(influence.shape):
            raise InputError(f"link_failures names agent {agents[1]}, and there is none.")
        outage = as_outage(when, f"The failure of {pair}")
        if as_outage(failures.get((pair[1], pair[0]), when), f"The failure of {pair}") != outage:
            raise InputError(f"link_failures gives the pair {pair} in both orders; give it once.")
        outages[(ends == agents).all(axis=1)] = outage
    return outages


def colours_of(influence: Influence) -> Ints:
    """Few colours, such that two inputs that move one measurement differ in theirs."""
    import networkx as nx

    matrix = influence.matrix()
    conflicts = nx.from_scipy_sparse_array(matrix.T @ matrix)
    conflicts.remove_edges_from(list(nx.selfloop_edges(conflicts)))
    tries = (nx.greedy_color(conflicts, order) for order in ("smallest_last", "largest_first"))
    fewest = min(tries, key=lambda colours: max(colours.values()))
    return np.array([fewest[i] for i in range(influence.shape[1])], np.int64)


def highest_frequency(influence: Influence) -> float:
    """So slow that delays which are a tenth off leave the slopes about right."""
    measurements, inputs = influence.shape
    own = np.zeros(influence.inputs.size, bool)
    if measurements == inputs:
        own = influence.inputs == influence.measurements
    to_others = ~own & (influence.delays > 0)
    first = np.full(inputs, np.inf)
    np.minimum.at(first, influence.inputs[to_others], influence.delays[to_others])
    turns = [
        (_TURN_IN_FIRST, np.median(first[first < np.inf]) if to_others.any() else 0.0),
        (_TURN_IN_LONGEST, influence.delays.max(initial=0.0)),
        (_TURN_IN_OWN, influence.delays[own].max(initial=0.0)),
    ]
    return float(min([_FASTEST, *(turn / delay for turn, delay in turns if delay)]))


def round_period(longest: float) -> float:
    """The longest of 1, 2 or 5 times a power of ten, so that it fits other sampled blocks."""
    power = 10.0 ** math.floor(math.log10(longest))
    return max(digit * power for digit in (1, 2, 5) if digit * power <= longest * (1 + 1e-9))
