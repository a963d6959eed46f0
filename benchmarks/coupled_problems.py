"""Seeded coupled problems, each with its statement in plain CVXPY, for benchmarks and tests."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

import dynsys
from dynsys import cones, costs, prox
from dynsys.arguments import Floats


class Case(NamedTuple):
    """The data of: minimize Σ h x² / 2 + c x − w log x, within boxes, with C_i x_i ≥ e_i.

    The coupling is Σ (A_i x_i − b_i) = 0, or ≥ 0 unless ``is_equation``.
    """

    h: Floats
    c: Floats
    lower: Floats
    upper: Floats
    A: Floats
    b: Floats
    is_equation: bool
    w: Floats | None = None
    C: Floats | None = None
    e: Floats | None = None

    def problem(self, *, jitted: bool = False) -> dynsys.Problem:
        cost: costs.Cost = costs.Quadratic(self.h, self.c)
        if (w := self.w) is not None:
            wrap: Callable[[Any], Any] = numba.njit if jitted else lambda function: function
            cost = costs.Custom(
                wrap(lambda i, x: -w[i] / x),
                value=wrap(lambda i, x: -(w[i] * np.log(x)).sum()),
                agents=len(w),
                dimension=w.shape[1],
            )
        kind = cones.Zero if self.is_equation else cones.NonNegative
        own = None
        if self.C is not None and self.e is not None:
            own = cones.Constraint(self.C, self.e, cones.NonNegative(self.e.shape[1]))
        return dynsys.Problem(
            cost,
            regularizer=prox.Box(self.lower, self.upper),
            constraint=own,
            coupling=cones.Constraint(self.A, self.b, kind(self.b.shape[1])),
        )

    def by_cvxpy(self) -> tuple[Floats, Floats, float]:
        """The minimizer, the prices and the least value."""
        import cvxpy

        x, total = cvxpy.Variable(self.h.shape), self.b.sum(axis=0)
        objective = cvxpy.sum(cvxpy.multiply(self.h / 2, x**2) + cvxpy.multiply(self.c, x))
        if self.w is not None:
            objective = -cvxpy.sum(cvxpy.multiply(self.w, cvxpy.log(x)))
        supply = sum(A @ x[i] for i, A in enumerate(self.A))
        rows = [total - supply == 0 if self.is_equation else total - supply <= 0]
        rows += [x >= self.lower, x <= self.upper]
        if self.C is not None and self.e is not None:
            rows += [C @ x[i] >= self.e[i] for i, C in enumerate(self.C)]
        program = cvxpy.Problem(cvxpy.Minimize(objective), rows)
        program.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        return np.array(x.value), np.array(rows[0].dual_value), float(program.value)

    def in_units(self, x: Floats, rows: Floats, cost: float) -> "Case":
        """The same problem, with x, the rows of the coupling and the cost so many times larger."""
        return self._replace(
            h=cost * self.h / x**2,
            c=cost * self.c / x,
            lower=self.lower * x,
            upper=self.upper * x,
            A=rows[:, None] * self.A / x[:, None],
            b=rows * self.b,
            w=None if self.w is None else cost * self.w,
            C=None if self.C is None else self.C / x[:, None],
        )


def dispatch(agents: int, periods: int, seed: int, *, linear: float = 0.3) -> Case:
    """Generators with limited ramps; a share has linear costs, and every fourth bus has none."""
    random, shape = np.random.default_rng(seed), (agents, periods)
    h = random.uniform(0.01, 0.1, (agents, 1)) * (random.random((agents, 1)) > linear)
    c = random.uniform(10, 40, (agents, 1)) + random.uniform(0, 2, shape)
    upper = random.uniform(50, 300, (agents, 1)) * (np.arange(agents)[:, None] % 4 != 3)
    profile = 0.55 + 0.2 * np.sin(2 * np.pi * (np.arange(periods) / max(periods, 6)))
    demand = random.dirichlet(np.ones(agents))[:, None] * upper.sum() * profile
    ramps = np.diff(np.eye(periods), axis=0)
    C = np.tile(np.vstack([ramps, -ramps]), (agents, 1, 1))
    limits = np.broadcast_to(upper, shape)
    return Case(
        np.broadcast_to(h, shape),
        c,
        0.1 * limits,
        limits,
        np.tile(np.eye(periods), (agents, 1, 1)),
        demand,
        True,
        C=C if periods > 1 else None,
        e=-0.3 * upper * np.ones(len(C[0])),
    )


def charging(agents: int, periods: int, seed: int, *, wear: float = 0.02) -> Case:
    """Cars that each need some energy while they are plugged in, behind one transformer."""
    random, shape = np.random.default_rng(seed), (agents, periods)
    arrives = random.integers(0, periods // 3 + 1, (agents, 1))
    leaves = random.integers(2 * periods // 3, periods + 1, (agents, 1))
    is_there = (arrives <= np.arange(periods)) & (np.arange(periods) < leaves)
    upper = random.choice([3.7, 7.4, 11.0], (agents, 1)) * is_there
    shares = random.uniform(0.2, 0.6, (agents, 1))
    capacity = 1.2 * (shares * upper).sum(axis=0).max()
    return Case(
        np.full(shape, wear),
        random.uniform(0.1, 0.4, periods) + random.uniform(0, 0.05, shape),
        np.zeros(shape),
        upper,
        -np.tile(np.eye(periods), (agents, 1, 1)),
        np.full(shape, -capacity / agents),
        False,
        C=np.ones((agents, 1, periods)),
        e=shares * upper.sum(axis=1, keepdims=True),
    )


def rate_control(agents: int, links: int, seed: int, *, least: float = 1e-3) -> Case:
    """Sources with log utilities, whose routes share links (Kelly, Maulloo and Tan, 1998)."""
    random, nothing = np.random.default_rng(seed), np.zeros((agents, 1))
    routes = random.random((agents, links)) < 0.4
    routes[np.arange(agents), random.integers(links, size=agents)] = True
    capacity = random.uniform(1, 10, links)
    b = np.tile(-capacity / agents, (agents, 1))
    w = np.exp(random.uniform(-1.5, 1.5, (agents, 1)))
    return Case(
        nothing, nothing, nothing + least, nothing + 10, -1.0 * routes[..., None], b, False, w
    )


def dense(agents: int, dimension: int, rows: int, seed: int) -> Case:
    """Normal random rows that some point in the boxes meets; half of the costs are linear."""
    random, shape = np.random.default_rng(seed), (agents, dimension)
    A, inside = random.standard_normal((agents, rows, dimension)), random.uniform(-0.8, 0.8, shape)
    h = random.uniform(0.2, 3, shape) * (random.random((agents, 1)) < 0.5)
    b, ones = np.einsum("irc,ic->ir", A, inside), np.ones(shape)
    return Case(h, random.standard_normal(shape), -ones, ones, A, b, bool(random.integers(2)))
