"""The problems of the papers' experiments."""

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Seed, as_count, as_generator, as_number
from dynsys.problems.losses import LeastSquares
from dynsys.problems.penalties import L1
from dynsys.problems.problem import Problem
from dynsys.problems.quadratic import Quadratic
from dynsys.problems.sets import Ball, Box


def _shape(agents: int, rows: int, dimension: int) -> tuple[int, int, int]:
    return as_count(agents, "agents"), as_count(rows, "rows"), as_count(dimension, "dimension")


def _measured(A: Floats, truth: ArrayLike, noise: float, generator: np.random.Generator) -> Floats:
    deviation = as_number(noise, "noise", sign="non-negative")
    return np.asarray(np.matmul(A, truth) + deviation * generator.standard_normal(A.shape[:2]))


def sensor_fusion(
    agents: int = 50,
    *,
    dimension: int = 4,
    rows: int = 1,
    noise: float = 0.2**0.5,
    ridge: float = 0.0,
    seed: Seed = None,
    halved: bool = False,
) -> Problem:
    """Estimate θ from z_i = M_i θ + noise: f_i = ‖z_i − M_i x‖² + ridge ‖x‖² (Xu 2016, 5.71).

    That is the cost as the thesis prints it. Its published steps fit half of it; see ``halved``.
    The entries of M_i and of θ are uniform on [0, 1].

    Parameters
    ----------
    agents, dimension, rows : int, optional
        The number of sensors, of unknowns, and of measurements for each sensor.
    noise : float, optional
        The standard deviation of a measurement.
    ridge : float, optional
        λ, which every agent adds.
    seed : int or numpy.random.Generator, optional
        The seed.
    halved : bool, optional
        Multiply each f_i by ½. The data and the optimum stay the same.
    """
    generator, weight = as_generator(seed), 1.0 if halved else 2.0
    M = generator.random(_shape(agents, rows, dimension))
    z = _measured(M, generator.random(M.shape[2]), noise, generator)
    root = weight**0.5
    return Problem(LeastSquares(root * M, root * z, ridge=weight * as_number(ridge, "ridge")))


def least_squares(
    agents: int = 100, *, dimension: int = 3, rows: int = 3, noise: float = 0.1, seed: Seed = None
) -> Problem:
    """f_i = ‖A_i x − b_i‖² / 2 with standard normal A_i and signal (Yuan, Ling, Yin 2016, 4.1).

    Parameters
    ----------
    agents, dimension, rows : int, optional
        The number of agents, of unknowns, and of measurements for each agent.
    noise : float, optional
        The standard deviation of a measurement. The paper has none, but then DGD is exact.
    seed : int or numpy.random.Generator, optional
        The seed.
    """
    generator = as_generator(seed)
    A = generator.standard_normal(_shape(agents, rows, dimension))
    truth = generator.standard_normal(A.shape[2])
    return Problem(LeastSquares(A, _measured(A, truth, noise, generator)))


def lasso(
    agents: int = 20,
    *,
    dimension: int = 20,
    rows: int = 5,
    weight: float = 0.5,
    noise: float = 0.1,
    seed: Seed = None,
) -> Problem:
    """f_i + r_i = ‖A_i x − b_i‖² / 2 + weight ‖x‖₁, for a signal with a fifth of its entries set.

    On data of your own, it is ``Problem(costs.LeastSquares(A, b), regularizer=prox.L1(weight))``.

    Parameters
    ----------
    agents, dimension, rows : int, optional
        The number of agents, of unknowns, and of measurements for each agent.
    weight : float, optional
        The weight of the penalty that every agent adds.
    noise : float, optional
        The standard deviation of a measurement.
    seed : int or numpy.random.Generator, optional
        The seed.
    """
    generator = as_generator(seed)
    A = generator.standard_normal(_shape(agents, rows, dimension))
    d = A.shape[2]
    truth = generator.standard_normal(d) * (generator.permutation(d) < max(d // 5, 1))
    return Problem(LeastSquares(A, _measured(A, truth, noise, generator)), regularizer=L1(weight))


def box_qp(agents: int = 7, *, dimension: int = 2, seed: Seed = None) -> Problem:
    """f_i = xᵀ V_i x + b_iᵀ x within private boxes: case I of the composite paper (2022).

    The diagonal of V_i is drawn from (0, 8]; the paper's [−8, 8] is not convex.

    Parameters
    ----------
    agents, dimension : int, optional
        The number of agents and of unknowns.
    seed : int or numpy.random.Generator, optional
        The seed.
    """
    generator, shape = as_generator(seed), _shape(agents, 1, dimension)[::2]
    cost = Quadratic(16 * (1 - generator.random(shape)), generator.uniform(-10, -5, shape))
    box = Box(generator.uniform(-10, -5, shape), generator.uniform(5, 10, shape))
    return Problem(cost, regularizer=box)


def rendezvous(*, as_printed: bool = False) -> Problem:
    """Seven agents meet within 8 of where each starts: case II of the composite paper (2022).

    The optimum is (6 − 4√2)(1, 1). The starts are ``problem.regularizer.center``.

    Parameters
    ----------
    as_printed : bool, optional
        Start agent 7 at (7, 7), as the paper does, and not at (6, 6). Then no point is feasible.
    """
    last: list[float] = [7, 7] if as_printed else [6, 6]
    starts: list[list[float]] = [[-4, 5.5], [0, 7], [6, 5], [5, -3.5], [0, -7], [-5, -5], last]
    aim = np.arange(1, 8) - 3.5
    cost = Quadratic(np.full((7, 2), 4.0), -2 * np.outer(aim, [1, 1]), constant=2 * aim**2)
    return Problem(cost, regularizer=Ball(8.0, center=starts))


def gaussian_classes(samples: int = 300, *, seed: Seed = None) -> tuple[Floats, Floats]:
    """Return features and labels ±1 as Aybat and Yazdandoost Hamedani (2016) draw them for an SVM.

    The classes are normal about ±(1, 1), with variances 1 and 2.

    Parameters
    ----------
    samples : int, optional
        The number of points.
    seed : int or numpy.random.Generator, optional
        The seed.
    """
    generator = as_generator(seed)
    labels = generator.choice([-1.0, 1.0], as_count(samples, "samples"))
    return labels[:, None] + generator.standard_normal((labels.size, 2)) * [1, 2**0.5], labels
