"""However a product with a network's matrix is written, it sends what its plainest form sends."""

from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from dynsys import Equations, InputError, Network, simulate
from schemes import Messages, Switching

RNG = np.random.default_rng(0)
GRAPH = nx.cycle_graph(5)
GRAPH.add_edge(0, 2, weight=0.5)
NETWORK = Network(GRAPH)
FAILING = Switching.outages(NETWORK, {(0, 1): 0.5})
LATE = Messages(NETWORK, delay=0.3)
K, C, V = RNG.normal(size=(5, 5)) / 3, RNG.normal(size=(5, 10)) / 3, RNG.uniform(1, 2, 5)
F, OFFSETS = RNG.normal(size=(2, 2)), RNG.normal(size=(5, 2))
PINS = np.diag([1.0, 0, 0, 2, 0])
START = {"x": RNG.normal(size=5), "X": RNG.normal(size=(5, 2)), "S": RNG.normal(size=(5, 5))}


def gain(x):
    return 1 + np.sin(x) / 2


def with_a_leader(L, X):
    rates = -X.T @ L.T
    doubled = 2 * rates
    rates[:, 0] = 0.0
    return (F @ rates + doubled).T


def with_a_leader_plainly(L, X):
    rates = -(L @ X)
    return (rates * (np.arange(5) > 0)[:, None]) @ F.T + 2 * rates


def summed_in_place(L, x):
    total = np.diag(gain(x)) @ L
    total += PINS
    total *= -1
    return total @ x


def fade(u, x):
    u *= gain(x)[:, None]


def changed_in_place(L, S, x):
    """Each change is idle near the start, where the trace is checked."""
    u = L @ S
    limit = np.where(abs(x[0] / START["x"][0]) < 0.7, 0.1, 100.0)
    np.clip(u, -limit, limit, out=u)
    u.T[:2] *= limit / 100
    return u


def faded(L, S, x):
    u = L @ S
    fade(u, x)
    fade(u.T, x)
    return u


#: The state that moves, a form as people write it, and the same with each product in parentheses.
#: `a` has the matrices L, A, B, the strengths s, and the states.
FORMS = {
    "edge gains": (
        "x",
        lambda a: -a.B @ np.diag(a.s * gain(a.B.T @ a.x)) @ a.B.T @ a.x,
        lambda a: -a.B @ (a.s * gain(a.B.T @ a.x) * (a.B.T @ a.x)),
    ),
    "sparse edge gains": (
        "x",
        lambda a: -a.B @ sparse.diags(a.s * gain(a.x[0])) @ a.B.T @ a.x,
        lambda a: -a.B @ (a.s * gain(a.x[0]) * (a.B.T @ a.x)),
    ),
    "scaled columns": (
        "x",
        lambda a: -(a.B * a.s) @ a.B.T @ a.x,
        lambda a: -a.B @ (a.s * (a.B.T @ a.x)),
    ),
    "scaled rows": ("x", lambda a: (a.A / V[:, None]) @ a.x, lambda a: (a.A @ a.x) / V),
    "own factor": (
        "x",
        lambda a: np.diag(gain(a.x)) @ a.A @ a.x - a.x,
        lambda a: gain(a.x) * (a.A @ a.x) - a.x,
    ),
    "own factor alone": (
        "x",
        lambda a: np.diag(gain(a.x)) @ a.A @ V,
        lambda a: gain(a.x) * (a.A @ V),
    ),
    "sender's factor": (
        "x",
        lambda a: -a.L @ np.diag(gain(a.x)) @ a.x,
        lambda a: -a.L @ (gain(a.x) * a.x),
    ),
    "full left factor": (
        "x",
        lambda a: -np.outer(gain(a.x), V) @ a.L @ a.x,
        lambda a: -gain(a.x) * (V @ (a.L @ a.x)),
    ),
    "constant left": ("x", lambda a: -K @ a.L @ a.x, lambda a: -K @ (a.L @ a.x)),
    "row of ones": ("x", lambda a: -(np.ones(5) @ a.A) * a.x, lambda a: -a.A.sum(axis=0) * a.x),
    "pinned": ("x", lambda a: -(a.L + PINS) @ a.x, lambda a: -(a.L @ a.x) - PINS @ a.x),
    "subtracted": ("x", lambda a: (K - a.A) @ a.x, lambda a: K @ a.x - a.A @ a.x),
    "sum of products": (
        "x",
        lambda a: (PINS - a.L @ K / 2) @ a.x,
        lambda a: PINS @ a.x - a.L @ (K @ a.x) / 2,
    ),
    "transposed product": ("x", lambda a: (a.L @ K).T @ a.x, lambda a: K.T @ (a.L.T @ a.x)),
    "in place": (
        "x",
        lambda a: summed_in_place(a.L, a.x),
        lambda a: -gain(a.x) * (a.L @ a.x) - PINS @ a.x,
    ),
    "dense": ("x", lambda a: -np.dot(a.L.toarray(), a.x), lambda a: -a.L @ a.x),
    "row sums": ("x", lambda a: (a.A * a.x).sum(axis=1), lambda a: a.A @ a.x),
    "squared": ("x", lambda a: -a.L @ a.L @ a.x / 9, lambda a: -a.L @ (a.L @ a.x) / 9),
    "complex": (
        "x",
        lambda a: ((1 + 2j) * a.L @ np.exp(1j * a.x)).imag,
        lambda a: a.L @ np.sin(a.x) + 2 * (a.L @ np.cos(a.x)),
    ),
    "columns": ("X", lambda a: -(F @ a.X.T @ a.L.T).T, lambda a: -(a.L @ (a.X @ F.T))),
    "columns, gain last": (
        "X",
        lambda a: -(F @ (a.X.T @ a.L.T) @ np.diag(gain(a.x))).T,
        lambda a: -gain(a.x)[:, None] * ((a.L @ a.X) @ F.T),
    ),
    "assigned": ("X", lambda a: with_a_leader(a.L, a.X), lambda a: with_a_leader_plainly(a.L, a.X)),
    "formation": (
        "X",
        lambda a: (a.L @ OFFSETS - a.L @ a.X) @ F,
        lambda a: np.einsum("ij,jk", a.L @ OFFSETS, F) - (a.L @ a.X) @ F,
    ),
    "kron": (
        "X",
        lambda a: (-sparse.kron(a.L, F) @ a.X.ravel()).reshape(5, 2),
        lambda a: -(a.L @ a.X) @ F.T,
    ),
    "kron, by components": (
        "X",
        lambda a: (-np.kron(F, a.L.toarray()) @ a.X.T.ravel()).reshape(2, 5).T,
        lambda a: -(a.L @ a.X) @ F.T,
    ),
    "stacked outputs": (
        "X",
        lambda a: (-C.T @ a.L.copy() @ C @ a.X.ravel()).reshape(5, 2),
        lambda a: (-C.T @ (a.L @ (C @ a.X.ravel()))).reshape(5, 2),
    ),
    "changed in place": (
        "S",
        lambda a: -changed_in_place(a.L, a.S, a.x),
        lambda a: -changed_in_place(np.eye(5), (a.L @ a.S).copy(), a.x),
    ),
    "scaled in place": (
        "S",
        lambda a: -faded(a.L, a.S, a.x),
        lambda a: -np.outer(gain(a.x), gain(a.x)) * (a.L @ a.S).copy(),
    ),
    "square state": (
        "S",
        lambda a: -np.diag(gain(a.x)) @ (a.L @ a.S) @ K,
        lambda a: -gain(a.x)[:, None] * ((a.L @ a.S).copy() @ K),
    ),
}


def block_of(state, form, topology):
    def function(x, X, S, network):
        matrices = {"L": network.laplacian, "A": network.adjacency, "B": network.incidence}
        a = SimpleNamespace(x=x, X=X, S=S, s=network.strengths, **matrices)
        return {"d_x": -x, "d_X": -X, "d_S": -S, f"d_{state}": form(a)}

    return Equations(function, states=START, parameters={"network": topology})


@pytest.mark.parametrize("topology", [NETWORK, FAILING, Messages(FAILING, 0.2, 0.1)], ids=repr)
@pytest.mark.parametrize("name", FORMS)
def test_the_grouping_of_a_product_does_not_matter(name, topology):
    state, *forms = FORMS[name]
    written, plain = (
        simulate(block_of(state, form, topology), 1, method="compiled", rtol=1e-10, t_eval=[1])
        for form in forms
    )
    assert written[state] == pytest.approx(plain[state], abs=1e-8)
    assert written.statistics.get("messages") == plain.statistics.get("messages")


def test_an_own_factor_is_current_and_the_neighbours_values_are_late():
    """Until the first message is due, x' = (1 − x) c with c = A x(0)."""
    block = block_of("x", lambda a: np.diag(1 - a.x) @ a.A @ a.x, LATE)
    run = simulate(block, 0.3, method="compiled", rtol=1e-10)
    expected = 1 - (1 - START["x"]) * np.exp(-0.3 * (NETWORK.adjacency @ START["x"]))
    assert run["x"][-1] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (lambda a: -a.L @ a.S @ a.x, "either M or M @ y"),
        (lambda a: -a.L @ (C * gain(a.x[0])) @ a.X.ravel(), "either M or M @ y"),
        (lambda a: -a.L @ OFFSETS @ a.X[0], "either M or M @ y"),
        (lambda a: np.diag((e := a.L @ a.S) @ e.T), r"at line \d+ .* either M or M @ y"),
        (lambda a: -a.L.toarray()[::-1] @ a.x, "would not be sent"),
        (lambda a: (a.A * np.sin(a.x - a.x[:, None])).sum(axis=1), "would not be sent"),
        (lambda a: np.vstack([np.diag(gain(a.x)) @ a.L.toarray()]) @ a.x, "would not be sent"),
    ],
)
def test_what_is_unclear_over_messages_is_refused_there_alone(form, message):
    with pytest.raises(InputError, match=message):
        block_of("x", form, LATE)
    cut = GRAPH.copy()
    cut.remove_edge(0, 1)
    always = Switching([Network(cut), NETWORK], [0, 5])
    runs = [simulate(block_of("x", form, each), 1, t_eval=[1]) for each in (always, Network(cut))]
    assert runs[0]["x"] == pytest.approx(runs[1]["x"], abs=1e-6)


FACTORS = [
    lambda a: a.L,
    lambda a: a.A.T,
    lambda a: a.B @ np.diag(a.s) @ a.B.T,
    lambda a: K,
    lambda a: sparse.csr_array(PINS + K),
    lambda a: np.diag(gain(a.x)),
    lambda a: sparse.diags_array(gain(a.x)),
]


@pytest.mark.parametrize("seed", range(30))
def test_a_random_chain_grouped_from_the_left_is_the_chain_from_the_right(seed):
    chosen = np.random.default_rng(seed).choice(len(FACTORS), 4)
    factors = [FACTORS[k] for k in chosen]

    def from_the_left(a):
        product = factors[0](a)
        for factor in factors[1:]:
            product = product @ factor(a)
        return np.tanh(product @ a.x)

    def from_the_right(a):
        product = a.x
        for factor in factors[::-1]:
            product = factor(a) @ product
        return np.tanh(product)

    topology, runs = Messages(FAILING, delay=0.2), []
    for form in from_the_left, from_the_right:
        block = block_of("x", form, topology)
        runs.append(simulate(block, 1, method="compiled", rtol=1e-10, t_eval=[1]))
    assert runs[0]["x"] == pytest.approx(runs[1]["x"], abs=1e-7)
