"""A periodic orbit as a fixed point of the map over one period, by multiple shooting.

The period is cut into segments, so that none amplifies or damps a change beyond what differences
resolve. The unknowns are the state at the start of each segment and, if the period is not known,
the factor by which it stretches.
"""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dynsys.analysis import newton
from dynsys.analysis.eigen import COUNT
from dynsys.arguments import Floats

#: Differences give a map's slopes to about 1e-6, so a singular value below this may be zero.
SINGULAR = 1e-4
#: The period may end up this many times longer or shorter than its guess. A period of zero would
#: solve the equations with any state.
_MOST_STRETCH = 3.0


class PeriodicMap(ABC):
    """The segments of one period. The last ends where the first starts."""

    #: For each segment, the typical size of each entry of the state at its start.
    sizes: list[Floats]
    has_free_period = False

    @abstractmethod
    def advance(self, segment: int, z: Floats, stretch: float) -> Floats:
        """The state at the end of a segment. It raises `RunError` if there is none."""

    def confined(self, segment: int, z: Floats) -> Floats:
        """The nearest state within the bounds."""
        return z


class Differences(NamedTuple):
    """How to differentiate a map. The numbers are shares of the sizes."""

    step: float
    #: The error of the map, and an error that no Newton step is expected to lower.
    noise: float
    tolerable: float
    #: Whether the multipliers come from central differences. Newton's steps never need them.
    is_central: bool
    #: Up to this many entries, a matrix takes fewer runs than Krylov methods do.
    dense_size: int
    #: The residual at which Arnoldi's method ends, and how many multipliers it seeks.
    tolerance: float
    sought: int = COUNT


class Derivative:
    """That of one segment, between states that are in units of their sizes."""

    def __init__(
        self, shooting: "Shooting", segment: int, u: Floats, residual: Floats, *, is_central: bool
    ) -> None:
        nodes, self._stretch = shooting.split(u)
        following = (segment + 1) % len(nodes)
        self._z, self._image = nodes[segment], shooting.split(u + residual)[0][following]
        self._sizes, self._new_sizes = shooting.map.sizes[segment], shooting.map.sizes[following]
        self._advance = partial(shooting.map.advance, segment)
        self._step, self._is_central = shooting.differences.step, is_central
        self._is_dense = shooting.is_dense

    def quotient(self, step: float, direction: Floats) -> Floats:
        """The one-sided difference quotient."""
        length = np.abs(direction).max(initial=0.0)
        if not length:
            return np.zeros(self._image.size)
        moved = self._advance(self._z + step / length * self._sizes * direction, self._stretch)
        return np.asarray((moved - self._image) / self._new_sizes * (length / step))

    def _product(self, direction: Floats) -> Floats:
        ahead = self.quotient(self._step, direction)
        return (ahead + self.quotient(-self._step, direction)) / 2 if self._is_central else ahead

    @cached_property
    def matrix(self) -> Floats:
        """A column for each entry."""
        columns = [self._product(each) for each in np.eye(self._z.size)]
        return np.reshape(columns, (self._z.size, self._image.size)).T

    def __call__(self, directions: Floats) -> Floats:
        """The product with a vector, or with the columns of a matrix."""
        if self._is_dense:
            return self.matrix @ directions
        if directions.ndim == 1:
            return self._product(directions)
        columns = [self._product(each) for each in directions.T]
        return np.reshape(columns, (-1, self._image.size)).T

    @cached_property
    def velocity(self) -> Floats:
        """The change of the end with the stretch, which points along the orbit."""
        step = self._step / 4  # an orbit may cover its size many times in a period
        late, early = (self._advance(self._z, self._stretch + each) for each in (step, -step))
        return (late - early) / (2 * step * self._new_sizes)


class Shooting(newton.Problem):
    """Entry k of the residual is the end of segment k − 1, less the start of segment k."""

    reuse_below = 0.5  # a Jacobian costs many runs

    def __init__(
        self, periodic_map: PeriodicMap, differences: Differences, *, is_continued: bool = False
    ) -> None:
        self.map, self.differences = periodic_map, differences
        # Along a parameter, a shorter step is cheaper than a long search.
        self.most_jacobians = 2 if is_continued else 15
        self._ends = np.cumsum([each.size for each in periodic_map.sizes])
        self.sizes = self.joined(periodic_map.sizes, 1.0)
        self.is_dense = max(each.size for each in periodic_map.sizes) <= differences.dense_size

    def joined(self, nodes: list[Floats], stretch: float) -> Floats:
        """The unknowns, from the starts of the segments."""
        return np.concatenate([*nodes, [stretch] if self.map.has_free_period else []])

    def split(self, u: Floats) -> tuple[list[Floats], float]:
        """The reverse."""
        *nodes, rest = np.split(u, self._ends)
        return nodes, float(rest[0]) if rest.size else 1.0

    def residual(self, u: Floats) -> Floats:
        nodes, stretch = self.split(u)
        ends = [self.map.advance(k, z, stretch) for k, z in enumerate(nodes)]
        return self.joined([ends[-1], *ends[:-1]], stretch) - u

    def confined(self, u: Floats) -> Floats:
        nodes, stretch = self.split(u)
        inside = [self.map.confined(k, z) for k, z in enumerate(nodes)]
        return self.joined(inside, min(max(stretch, 1 / _MOST_STRETCH), _MOST_STRETCH))

    def derivatives(self, u: Floats, residual: Floats, *, is_central: bool) -> list[Derivative]:
        """One for each segment."""
        segments = range(self._ends.size)
        return [Derivative(self, k, u, residual, is_central=is_central) for k in segments]

    def linearized(self, u: Floats, residual: Floats) -> newton.Linearization:
        return self.assembled(self.derivatives(u, residual, is_central=False))

    def assembled(self, derivatives: list[Derivative]) -> newton.Linearization:
        """With a free period, the last row keeps the step across the orbit and not along it."""
        sizes, (_, noise, tolerable, *_) = self.sizes, self.differences
        scaling = newton.Scaling(sizes, sizes, noise * sizes, tolerable * sizes)
        arriving = [derivatives[-1], *derivatives[:-1]]
        velocity, across = np.zeros((2, self._ends[-1]))
        if self.map.has_free_period:
            velocity = np.concatenate([each.velocity for each in arriving])
            across = velocity / (np.linalg.norm(velocity) or 1.0)

        def product(direction: Floats) -> Floats:
            nodes, stretch = self.split(direction)
            ends = [each(z) for each, z in zip(arriving, [nodes[-1], *nodes[:-1]], strict=True)]
            starts = np.concatenate(nodes)
            return self.joined(
                [np.concatenate(ends) - starts + stretch * velocity], across @ starts
            )

        if not self.is_dense:
            return newton.MatrixFree(product, scaling)
        blocks = sparse.block_diag([each.matrix for each in derivatives], format="csr")
        rows = np.roll(np.arange(self._ends[-1]), self._ends[0])
        matrix = blocks[rows] - sparse.eye_array(rows.size)
        if self.map.has_free_period:
            matrix = sparse.block_array([[matrix, velocity[:, None]], [across[None], None]])
        unscaled = sparse.diags_array(sizes) @ matrix @ sparse.diags_array(1 / sizes)
        return newton.Factorized(unscaled, scaling, SINGULAR)
