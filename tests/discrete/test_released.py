"""Default steps and iterates stay as released. Never renew these numbers: they are the promise."""

import networkx as nx
import numpy as np
import pytest

import discrete
import dynsys
from dynsys import cones, costs, links, prox

# From formulas, since NumPy does not promise that a seed keeps its random numbers.
A = np.sin(np.arange(1.0, 97).reshape(8, 4, 3) ** 2)
B = np.cos(np.arange(32.0).reshape(8, 4) ** 2)
PROBLEMS = {
    "ridge": dynsys.Problem(costs.LeastSquares(A, B, ridge=0.5)),
    # So flat that the stability bounds decide the default steps.
    "flat": dynsys.Problem(costs.LeastSquares(A * [1, 1, 0.001], B)),
    "lasso": dynsys.Problem(costs.LeastSquares(A, B), regularizer=prox.L1(0.01)),
    "logistic": dynsys.Problem(costs.Logistic(A, np.sign(B), ridge=0.1)),
    "conic": dynsys.Problem(
        costs.LeastSquares(A, B),
        constraint=cones.Constraint(A[:, :1], np.full((8, 1), -0.1), cones.NonNegative(1)),
    ),
}
LOLLIPOP = dynsys.Network(nx.lollipop_graph(4, 4))
NETWORKS = {
    "fixed": LOLLIPOP,
    "directed": dynsys.Network(nx.DiGraph([*nx.cycle_graph(8, nx.DiGraph).edges, (0, 3), (6, 2)])),
    "random": links.RandomLinks(LOLLIPOP, 0.6),
    "bursty": links.Bursty(LOLLIPOP, 0.3, outage=5),
    "waking": links.Waking(LOLLIPOP, 0.7),
    "late": links.Delayed(LOLLIPOP, 2),
    "compressed": links.Compressed(LOLLIPOP, 2),
}
#: The first agent's point after ten iterations with the default settings.
RELEASED = [
    ("EXTRA", "ridge", "fixed", [0.13374895414, 0.18034217208, 0.28448098982]),
    ("NIDS", "lasso", "fixed", [-0.17221008107, -0.4225558281, -0.012050543465]),
    ("ExactDiffusion", "logistic", "fixed", [-0.074254652349, 0.082432432068, 0.17478194073]),
    ("IDFBBS", "flat", "fixed", [0.06363315094, -0.15750699318, 1.0000569747]),
    ("DLM", "lasso", "fixed", [0.15894453816, 0.29055789998, 0.31128923229]),
    ("DPDAS", "conic", "fixed", [-0.10410163986, 0.11276122013, 0.5523955192]),
    ("AugDGM", "ridge", "random", [0.44623904303, 0.5067932178, 0.58955018045]),
    ("AsynDGM", "ridge", "bursty", [0.61072178293, 0.66940272157, 0.74727818851]),
    ("DFBBS", "ridge", "bursty", [0.037320389013, 0.054347728967, 0.4165159491]),
    ("PushPull", "ridge", "directed", [0.10362534695, 0.28831611478, 0.24069031584]),
    ("PushDIGing", "ridge", "directed", [-0.18334754842, 0.023232107836, 0.0028336055376]),
    ("TriPD", "lasso", "waking", [-0.4028947589, -0.44224575616, 0.27428755808]),
    ("EXTRA", "flat", "fixed", [-0.09537822973, -0.39723441302, 0.99995227259]),
    ("AugDGM", "flat", "random", [-0.083633720498, -0.6069338302, 1.0002447248]),
    ("DIGing", "flat", "bursty", [0.34414881215, -0.012630818718, 1.0003886169]),
    ("PushPull", "flat", "directed", [-0.031399357219, 0.089454800757, 0.99994155439]),
    ("DGD", "ridge", "late", [0.74489011031, 0.73010256425, 0.78178274716]),
    ("CHOCO", "ridge", "compressed", [0.30924811724, 0.2722268213, 0.46389943217]),
]


@pytest.mark.parametrize(("algorithm", "problem", "network", "expected"), RELEASED)
def test_ten_iterations_end_where_they_did(algorithm, problem, network, expected):
    method = getattr(discrete, algorithm)()
    run = discrete.solve(PROBLEMS[problem], NETWORKS[network], method, 10, x0=np.ones(3), seed=0)
    # A logistic cost's step is rounded to single precision, where a processor may round either way.
    tolerance = 1e-6 if problem == "logistic" else 1e-9
    assert run.x[0] == pytest.approx(expected, abs=tolerance, rel=0)
