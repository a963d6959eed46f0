"""The base class of costs."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Ints, Shape, frozen, per_agent
from dynsys.problems.inner import inner_prox
from dynsys.problems.routine import Function, Routine, as_points
from dynsys.problems.spec import CostSpec, Cvxpy, Moments, RowSpec
from dynsys.tracing.traced import Traced

_MAX_DIFFERENCED_DIMENSION = 500  # a Hessian takes two gradients for each component
_HESSIAN_ENTRIES_AT_ONCE = 2**16


class Cost(ABC):
    """The agents' private convex costs f_i, each of a point with ``dimension`` components.

    `Custom` makes one from plain functions. A kind of cost with kernels of its own sets
    ``agents`` and ``dimension`` and implements:

    1. ``_gradient`` and ``_value``, which return a `Routine` with the input x. The gradient
       fills (agents, dimension), the value (agents,).
    2. ``_curvatures``: the least and greatest curvature of each f_i.
    3. ``_take``: the cost of some of the agents.
    4. Optionally ``_prox`` and ``_hessian``, where there is a closed form, and ``_convex``.

    Attributes
    ----------
    agents, dimension : int
        The number of costs, and of components of their argument.
    """

    agents: int
    dimension: int
    _has_value = True
    _may_be_nonsmooth = False
    _is_quadratic = False
    _is_convex = True
    _labels: tuple[Hashable, ...] = ()

    @abstractmethod
    def _gradient(self) -> Routine: ...

    @abstractmethod
    def _value(self) -> Routine: ...

    @abstractmethod
    def _curvatures(self) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _take(self, agents: Ints) -> Self: ...

    def _prox(self, step: Floats) -> Routine:
        """A routine with the inputs v and a guess of the answer."""
        return inner_prox(self._gradient(), self._bounds, self.dimension, step)

    def _composite_prox(self, step: Floats, regularizer: Routine | None) -> Routine:
        if regularizer is None:
            return self._prox(step)
        return inner_prox(self._gradient(), self._bounds, self.dimension, step, regularizer)

    def _hessian(self, x: Floats) -> Floats:
        """The Hessian of Σ f_i at one point; here by central differences."""
        h = 1e-5 * max(float(np.abs(x).max()), 1.0)
        shifts = h * np.eye(self.dimension)
        rows = np.array([(self.gradient(x + e) - self.gradient(x - e)).sum(axis=0) for e in shifts])
        hessian: Floats = (rows + rows.T) / (4 * h)
        return hessian

    def _hessians(self) -> Iterator[tuple[Ints, Floats]]:
        """Some agents, and the Hessian of each one's cost at the origin, until all have come."""
        for agent in np.arange(self.agents)[:, None]:
            yield agent, self._take(agent).spec.hessian(np.zeros(self.dimension))[None]

    def _in_groups(self, agents: Ints) -> list[Ints]:
        """So many agents at a time that their Hessians stay in cache."""
        size = max(_HESSIAN_ENTRIES_AT_ONCE // self.dimension**2, 1)
        return [agents[first : first + size] for first in range(0, len(agents), size)]

    def _knows_lipschitz(self) -> bool:
        return True

    def _users_functions(self) -> tuple[Function, ...]:
        return ()

    def _typical_curvature(self) -> Floats:
        return self.lipschitz

    def _confined(self, prox: Routine) -> Self:
        return self

    def _diagonal(self) -> Floats:
        if self.dimension > _MAX_DIFFERENCED_DIMENSION:
            return np.full(self.dimension, self.lipschitz.sum())
        return np.diag(self._hessian(np.zeros(self.dimension)))

    def _is_random(self, x: Floats) -> bool:
        return False

    def _pooled(self) -> Self:
        return self

    def _row_spec(self) -> RowSpec | None:
        return None

    def _moments(self) -> Moments[Self] | None:
        return None

    def _share_data(self, other: Self) -> None:
        for name, own in vars(self).items():
            theirs = vars(other).get(name)
            if isinstance(own, np.ndarray) and np.array_equal(own, theirs):  # type: ignore[arg-type]
                setattr(self, name, theirs)

    def _convex(self, cvxpy: Cvxpy, x: Cvxpy) -> Cvxpy:
        """Σ f_i(x_i) as a CVXPY expression of x, shape (agents, dimension); None if unknown."""
        return None

    def _is_smooth(self) -> bool:
        return not (self._may_be_nonsmooth and np.isinf(self.lipschitz).any())

    @property
    def spec(self) -> CostSpec[Self]:
        """Internal: what solvers need of it."""
        return CostSpec(
            self._gradient,
            self._value,
            self._has_value,
            self._composite_prox,
            self._hessian,
            self._hessians,
            self._is_smooth,
            self._is_quadratic,
            self._is_convex,
            self._knows_lipschitz(),
            self._users_functions(),
            self._typical_curvature,
            self._confined,
            self._take,
            self._convex,
            self._diagonal,
            self._is_random,
            self._pooled,
            self._share_data,
            self._row_spec(),
            self._moments(),
            self._labels,
        )

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        return self._curvatures()

    @property
    def lipschitz(self) -> Floats:
        """L_i, the Lipschitz constant of each agent's gradient."""
        return frozen(self._bounds[1])

    @property
    def strong_convexity(self) -> Floats:
        """μ_i, the strong-convexity constant of each agent's cost; it may be zero."""
        return frozen(self._bounds[0])

    def value(self, x: ArrayLike) -> Floats:
        """Return f_i(x_i) for each agent.

        Parameters
        ----------
        x : array_like, shape (agents, dimension) or (dimension,)
            A point for each agent, or one for all.
        """
        points = as_points(x, self.agents, self.dimension)
        return self._evaluated(self._value(), [points], (self.agents,))

    def gradient(self, x: ArrayLike) -> Floats:
        """Return ∇f_i(x_i), shape (agents, dimension).

        Parameters
        ----------
        x : array_like, shape (agents, dimension) or (dimension,)
            A point for each agent, or one for all.
        """
        points = as_points(x, self.agents, self.dimension)
        return self._evaluated(self._gradient(), [points], points.shape)

    def prox(self, x: ArrayLike, step: ArrayLike) -> Floats:
        """Return the minimizer of f_i(z) + ‖z − x_i‖² / (2 step_i) for each agent.

        Without a closed form it is found by accelerated gradient steps, to a relative error of
        1e-13, or of 4e-16 (1 + step · L_i) where rounding allows no less.

        Parameters
        ----------
        x : array_like, shape (agents, dimension) or (dimension,)
            A point for each agent, or one for all.
        step : float or array_like, shape (agents,)
            A positive step.
        """
        routine = self._prox(per_agent(step, self.agents, "step", sign="positive"))
        points = as_points(x, self.agents, self.dimension)
        return self._evaluated(routine, [points, points], points.shape)

    def _evaluated(self, routine: Routine, points: list[Floats], shape: Shape) -> Floats:
        """In a traced function, a cost that moves follows the run's clock."""
        if isinstance(points[0], Traced) and (moments := self._moments()):
            return routine.traced(self.agents, points, shape, moments.times)
        return routine.evaluate(self.agents, *points, shape=shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.agents} agents, dimension {self.dimension})"
