"""What a cost, a regularizer and a constraint give the iterations, flows and reference solvers.

Each hands out its record as ``spec``. Members that take work to build are functions. Solvers see
data only inside a `Routine`, so how a cost stores it, dense or sparse, is the cost's own affair.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from dynsys.arguments import Floats, Ints, SparseMatrix
from dynsys.problems.routine import Function, Routine

_Owner = TypeVar("_Owner")
Cvxpy: TypeAlias = Any  # the module, or one of its expressions or constraints
#: A term of the objective and its constraints.
CvxpyTerm = tuple[Cvxpy, list[Cvxpy]]


class RowSpec(NamedTuple):
    """A cost that sums over rows of data, of which agent i's start at ``offsets[i]``."""

    offsets: Ints
    #: How many derivatives a row's loss has.
    slopes: int
    #: An unbiased gradient, with the inputs ``chosen, table, mean, x``. Agent i uses the first
    #: min(batch, n_i) rows in ``chosen[i]``. With True it is SAGA's: ``table`` keeps each row's
    #: last slopes and ``mean`` the gradient that those give. Else neither is touched.
    gradient: Callable[[bool], Routine]
    #: The expected smoothness of each agent's gradient for a size of batch.
    lipschitz: Callable[[int], Floats]
    #: Each agent's greatest curvature at a point, if the loss flattens smoothly and its slope is
    #: bounded, as the logistic loss does.
    curvature_at: Callable[[Floats], Floats] | None = None


class Moments(NamedTuple, Generic[_Owner]):
    """A cost that changes with time: each of ``costs`` holds from its entry of ``times`` on."""

    times: Floats
    costs: Sequence[_Owner]

    def place(self, time: float) -> int:
        """Of the cost that holds then."""
        return max(int(self.times.searchsorted(time, "right")) - 1, 0)


class CostSpec(NamedTuple, Generic[_Owner]):
    """The f_i. `Cost` describes the methods behind these; another kind of gradient goes here."""

    gradient: Callable[[], Routine]
    value: Callable[[], Routine]
    has_value: bool
    #: The prox of step · (f_i + r_i), from the steps and the prox of r_i, if any.
    prox: Callable[[Floats, Routine | None], Routine]
    #: That of Σ f_i at one point; and those of the f_i at the origin, some agents at a time, in
    #: any order.
    hessian: Callable[[Floats], Floats]
    hessians: Callable[[], Iterator[tuple[Ints, Floats]]]
    is_smooth: Callable[[], bool]
    #: Whether the Hessians are the same everywhere; and whether it is sure to be convex.
    is_quadratic: bool
    is_convex: bool
    #: Whether L_i is a bound, and not only measured; and the user's functions that it calls.
    knows_lipschitz: bool
    functions: tuple[Function, ...]
    #: The curvature of each f_i that sets the scale of a step: L_i, unless that holds only across
    #: a kink.
    typical_curvature: Callable[[], Floats]
    #: From the prox of the regularizers: the cost for probes, which it takes to the nearest points
    #: of the agents' sets first. A cost that is defined everywhere gives itself.
    confined: Callable[[Routine], _Owner]
    take: Callable[[Ints], _Owner]
    convex: Callable[[Cvxpy, Cvxpy], Cvxpy]
    #: That of the Hessian of Σ f_i, or of a bound on it: the squared scale of each component.
    diagonal: Callable[[], Floats]
    #: Whether two gradients at these points differ.
    is_random: Callable[[Floats], bool]
    #: A cost with the same sum over its agents, and cheaper to evaluate.
    pooled: Callable[[], _Owner]
    #: Give up own copies of arrays that are equal in another cost.
    share_data: Callable[[_Owner], None]
    rows: RowSpec | None
    #: If set, the routines are those of `moving.at_time`, and hold at time zero as they come.
    moments: Moments[_Owner] | None
    #: What the components stand for, where the data names it.
    labels: tuple[Hashable, ...]


class Operations(NamedTuple):
    """What a kind of regularizer does to one agent's point x, given its parameters p.

    Each is called as ``operation(p, x, step, out)``. The value goes in ``out[0]``.
    """

    prox: Function
    value: Function
    subgradient: Function | None = None


class RegularizerSpec(NamedTuple):
    """One kind of r_i. `Regularizer` describes the methods behind these."""

    operations: Operations
    parameters: Callable[[int, int], list[Floats]]
    convex: Callable[[Cvxpy, Floats, Cvxpy], CvxpyTerm | None]
    #: Whether its one parameter is the agent's index.
    by_index: bool


class ConstraintSpec(NamedTuple, Generic[_Owner]):
    """A_i x − b_i ∈ K_i, with the agents' rows stacked; agent i's start at ``offsets[i]``."""

    offsets: Ints
    b: Floats
    #: From x to the stacked A_i x_i − b_i; from a stacked θ to A_iᵀ θ_i, shape (agents, d); and
    #: from a stacked vector to its projection on the polars of the K_i.
    residual: Callable[[], Routine]
    adjoint: Callable[[], Routine]
    polar: Callable[[], Routine]
    #: σ_max(A_i).
    norms: Callable[[], Floats]
    take: Callable[[Ints], _Owner]
    #: The A_i along the diagonal, for x flattened; and the kind and size of each factor of the K_i.
    matrix: Callable[[], SparseMatrix]
    factors: Callable[[], Ints]
    cones: Sequence[Any]
