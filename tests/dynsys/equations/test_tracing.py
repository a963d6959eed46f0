"""What people write in NumPy gives, traced, what NumPy gives."""

import functools
import math
import types

import numpy as np
import pytest
import scipy.linalg
from numba import njit
from numpy import zeros
from scipy import interpolate, signal, sparse, special

import dynsys
from dynsys.jit import elementary
from dynsys.tracing.tape import Op

RNG = np.random.default_rng(0)
A, WIDE, V = RNG.normal(size=(6, 6)), RNG.normal(size=(4, 6)), RNG.normal(size=6)
S = sparse.random_array((5, 6), density=0.4, rng=0, format="csr")
WHOLE, PLACES = RNG.integers(-2, 3, (6, 6)), np.array([3, 0, 3, 5, 1, 0])
SHAPES = {"x": (6,), "m": (3, 6), "s": ()}


def check(function, *, in_python=False, points=3):
    """Compare it with its trace, at points other than those that the block has tried itself."""
    block = dynsys.Equations(lambda x, m, s: {"y": function(x, m, s)}, inputs=SHAPES)
    nodes = block.spec.parts[0].block.equations[0].function.graph.nodes
    names = [node.callee.function.__name__ for node in nodes if node.op is Op.CALL]
    assert ("_in_python" in names) == in_python
    rng = np.random.default_rng(1)
    for _ in range(points):
        values = {key: rng.uniform(-2, 2, shape)[()] for key, shape in SHAPES.items()}
        expected = np.atleast_1d(function(**{key: each.copy() for key, each in values.items()}))
        found = block.evaluate(values)["y"]
        assert found.shape == expected.shape
        assert found == pytest.approx(expected.astype(float), rel=1e-11, abs=1e-12)


UNARY = """sin cos tan arctan sinh cosh tanh arcsinh exp exp2 expm1 abs fabs sign floor ceil rint
trunc square cbrt negative positive deg2rad rad2deg reciprocal sinc isnan isfinite"""
BINARY = """add subtract multiply divide maximum minimum fmax fmin arctan2 hypot copysign fmod
remainder floor_divide less less_equal greater greater_equal equal not_equal heaviside logaddexp
logical_and logical_or logical_xor"""


@pytest.mark.parametrize("name", UNARY.split())
def test_functions_of_one_argument(name):
    check(lambda x, m, s: np.append(getattr(np, name)(m), getattr(np, name)(s)))


@pytest.mark.parametrize(
    "name", ["sqrt", "log", "log2", "log10", "log1p", "arcsin", "arccos", "arctanh"]
)
def test_functions_on_a_domain(name):
    check(lambda x, m, s: getattr(np, name)(0.5 + 0.4 * np.sin(m)) + np.arccosh(1 + m * m))


@pytest.mark.parametrize("name", BINARY.split())
def test_functions_of_two_arguments_broadcast(name):
    def function(x, m, s):
        f = getattr(np, name)
        return np.stack([f(x, m), f(m, s), f(0.7, m), f(m, V), f(m, m)])

    check(function)


def assigned(x, m, s):
    y = np.zeros((4, 6))
    y[0], y[1, ::2], y[2:, 1] = x, s, m[:2, 0]
    row = y[3]
    row += x  # a view
    y[[0, 2], [1, 3]] *= m[0, 0]
    y[y > 1] = 1.0
    y.T[5, 1] = s**2
    return y


def looped(x, m, s):
    y, total = np.empty_like(x), 0
    for i in range(len(x)):
        y[i] = sum(A[i, j] * np.sin(x[j] - x[i]) for j in range(6) if A[i, j] > 0)
        total += y[i]
    first, *_, last = x
    alias = s
    alias += 1  # a number does not change in place
    return y + total + first * last + s


def scattered(x, m, s):
    y = V.copy()
    np.add.at(y, PLACES, x)
    np.subtract.at(y, PLACES[::-1], s)
    return y + np.bincount(PLACES, weights=m[0], minlength=6)


def filled(x, m, s):
    y = np.outer(x, x)
    np.fill_diagonal(y, s)
    np.multiply(y, 2.0, out=y, where=y > 0)
    np.copyto(y[0], m[1])
    return y


def by_changing_indices(x, m, s):
    y, low = x.copy(), m < 0
    y[y < 0] *= 2
    y[np.argmax(x)] = s
    z = np.zeros((3, 6))
    z[low] = np.sqrt(-m[low]) + s
    z[np.arange(3), m.argmin(axis=1)] += 1.0
    z[m[:, 0] > 0] = 0.5 * z[m[:, 0] > 0]
    return y + z + x[x > -1].sum() + m[low].mean() + m[low].max() + np.linalg.norm(x[x > 1])


EXPRESSIONS = [
    by_changing_indices,
    lambda x, m, s: np.piecewise(m, [m < 0, m > 1], [lambda v: v - v.mean(), 4.0, np.exp]),
    lambda x, m, s: np.pad(x > 0, 1) + np.pad(abs(x > 1), 1) + (7.0 + 0 * s) // (0.1 + 1e-30 * s),
    lambda x, m, s: (
        signal.square(9 * x, 0.2) + signal.sawtooth(9 * m) + signal.sawtooth(9 * s, 0.3)
    ),
    assigned,
    looped,
    scattered,
    filled,
    lambda x, m, s: x**2 + x**3 - x**-1 + x**7 + abs(x) ** 0.5 + abs(x) ** 1.7 + 2**x + x**0,
    lambda x, m, s: abs(m) ** x + x % 0.7 + x // 0.3 + round(s, 1) + np.round(x, 2),
    lambda x, m, s: ((x > 0) & (m < s) | ~(x < 1)) + 2.0 * ((x > 0) + (m > 0)) + (x > 0).sum(),
    lambda x, m, s: np.where(m > 0, x, -s) + np.where(V > 0, x, 1.0) + np.where(x, 1, 2),
    lambda x, m, s: np.clip(m, -0.5, x) + x.clip(min=0) + np.clip(V, -abs(s), None),
    lambda x, m, s: np.select([x < -1, x < 1], [m[0], s], 3.0),
    lambda x, m, s: np.piecewise(x, [x < 0, x < -1], [np.negative, lambda v: v * v, 2.0]),
    lambda x, m, s: [x[-1], m[1, 2], s, 1.0, x[PLACES][2], m[..., ::-1][0, 0]],
    lambda x, m, s: np.array([[s, 0], [x[0] * x[1], 1]]) @ np.array([x[2], -s], dtype=float),
    lambda x, m, s: m[:, V > 0][None, ::2] + m[[0, 2], None, 1] + m[np.ix_([0, 1], [3])],
    lambda x, m, s: m.T.reshape(2, -1).ravel("F") + m.flatten() + m.transpose(1, 0).reshape(18),
    lambda x, m, s: np.concatenate([x, [s, 2.0], V, np.roll(x, 2), np.flip(m).ravel()]),
    lambda x, m, s: np.vstack([m, x]) + np.column_stack([x, V, x, x]).T,
    lambda x, m, s: np.r_[s, x[:-1]] + np.hstack((0, x[1:])) + np.c_[x, V].sum(1),
    lambda x, m, s: np.block([[m, np.eye(3)], [np.tile(x, 2)[:9]]]),
    lambda x, m, s: np.diag(x) + np.triu(np.full((6, 6), s)) + np.diag(A * x) + np.trace(A * x),
    lambda x, m, s: (
        np.pad(x, 1, constant_values=s) + np.pad(x, 1, "edge") + np.insert(x, [0, 2], s)
    ),
    lambda x, m, s: np.split(x, 3)[1] * np.delete(x, [0, 1, 2, 3]) + np.repeat(s, 2),
    lambda x, m, s: np.diff(m, axis=0, prepend=0) + np.diff(x, 2, append=[s, 1]),
    lambda x, m, s: (
        m.sum() + m.sum(0) + m.mean(axis=1, keepdims=True) + np.prod(m, 0) + np.sum([s, s])
    ),
    lambda x, m, s: (
        m.max(0) - m.min() + np.ptp(x) + np.std(m, 0) + x.var(ddof=1) + np.add.reduce(m)
    ),
    lambda x, m, s: np.average(m, 0, [1, 2, 3]) + m.cumsum(0) + np.cumsum(x) + np.any(m > 1, 0),
    lambda x, m, s: [np.linalg.norm(m), *(np.linalg.norm(x, p) for p in (None, 1, 3, np.inf))],
    lambda x, m, s: m / np.linalg.norm(m, axis=1, keepdims=True),
    lambda x, m, s: A @ x + x @ A + A.dot(x) + WHOLE.dot(x) + np.dot(x, x) + np.eye(6) @ x,
    lambda x, m, s: (WIDE @ m.T).sum(0) + m @ x + (m @ m.T)[0] + np.inner(m, x) + np.vdot(m, m),
    lambda x, m, s: S @ m.T + (m @ S.T).T + S.dot(x)[:, None] + (x[:5] @ S)[:3],
    lambda x, m, s: sparse.csr_matrix(S) * x + sparse.coo_array(S) @ x + (S * x).sum(axis=1),
    lambda x, m, s: m.reshape(3, 2, 3) @ m[:, :3, None] + (x[:2] @ m.reshape(3, 2, 3))[:, :2, None],
    lambda x, m, s: (
        np.einsum("ij,kj->ik", m, m) + np.einsum("i,ij,j", x, A, x) + np.einsum("ii", A * s)
    ),
    lambda x, m, s: (S + A[:5]) @ x + (A[:5] - S) @ x + A[:5, :5] @ S @ x + (V * S / V) @ x,
    lambda x, m, s: np.kron(m, A[:2, :2]) + np.kron(x[:3], x[:4]) + np.kron(s, x)[:, None],
    lambda x, m, s: S @ sparse.diags(x) @ S.T @ m.T[:5] + sparse.diags_array(x).toarray()[:5, :3],
    lambda x, m, s: np.sqrt(x + 1j * m).imag + np.square(x * 1j + s).real,
    lambda x, m, s: np.tensordot(m, A, 1) + np.subtract.outer(m[:, 0], x),
    lambda x, m, s: np.cross(m[:, :3], x[:3]) + np.polyval([1, s, 3], m[:, 3:]),
    lambda x, m, s: np.linalg.solve(A * x + np.eye(6), x) + np.linalg.solve(A, x),
    lambda x, m, s: np.linalg.inv(np.array([[0, 2 + np.cos(s)], [3.0, x[0]]])),
    lambda x, m, s: np.interp(m, [-1, 0, 1.5], [2, 0, 1]) + np.interp(x, [0, 1], x[:2], left=7),
    lambda x, m, s: x[np.argmax(m, axis=1)] + m[x[:3].argmin(), ::2] + V[(abs(s) * 2).astype(int)],
    lambda x, m, s: m[:, m.argmax(1)] + m[m[:, :3].argmin(0), np.arange(3)],
    lambda x, m, s: special.erf(x) + special.expit(m) + np.isclose(x, x) + np.nan_to_num(x),
    lambda x, m, s: np.abs(np.mean(np.exp(1j * x))) * np.sin(np.angle(np.exp(1j * x).sum()) - x),
    lambda x, m, s: ((v := m[0] * np.exp(1j * x))[:5] * np.conj((S + 2j * S) @ v) / (s + 1j)).imag,
]


@pytest.mark.parametrize("function", EXPRESSIONS, ids=lambda f: f"line {f.__code__.co_firstlineno}")
def test_expressions(function):
    check(function)


CURVE = interpolate.CubicSpline([-3, -1, 0, 3], [0, 1, 4, 2])
DEAD_ZONE = np.vectorize(lambda v: 0.0 if abs(v) < 1 else math.sin(v))


@pytest.mark.parametrize(
    "function",
    [
        lambda x, m, s: np.sort(x) + np.median(m, axis=0),
        lambda x, m, s: x[np.argsort(x)] + np.take_along_axis(x, np.argsort(-x), 0),
        lambda x, m, s: np.roots([1, 1, s]).imag.max() + np.fft.ifft(x).real,
        lambda x, m, s: interpolate.interp1d([-2, 0, 2], [1, 0, 3])(x) + DEAD_ZONE(m),
        lambda x, m, s: np.linalg.eigh(m @ m.T)[0],
        lambda x, m, s: np.fft.ifft(V * np.fft.fft(x)).imag + np.tanh(x + 1j * m).real,
        lambda x, m, s: scipy.linalg.expm(np.outer(x, V)) + special.j0(x) + CURVE(x),
    ],
)
def test_any_other_function_of_numpy_or_scipy_runs_in_python(function):
    check(function, in_python=True)


def helper(v, scale=V):
    out = zeros(6)
    out[1:] = v[:-1]
    return scale.dot(v) * out


@njit
def jitted(v):
    out = np.zeros(6)
    for i in range(6):
        out[i] = v[5 - i]
    return out


class Base:
    def shifted(self, v):
        out = np.zeros(6)
        out[:] = self.matrix.dot(v)
        return out


class Model(Base):
    def __init__(self):
        self.matrix, self.parts = A, {"f": helper}

    def __call__(self, v):
        return super().shifted(v) + self.parts["f"](v)


def recursive(v, depth):
    return np.array([v[0], v[1]]) * recursive(v, depth - 1) if depth else 1.0


def test_helpers_of_every_kind_are_traced_too():
    model, scaled = Model(), functools.partial(helper, scale=2 * V)
    settings, method = types.SimpleNamespace(matrix=A), Model().shifted
    check(lambda x, m, s: model(x) + jitted(x) + scaled(x) + settings.matrix.dot(x) + method(x))
    check(lambda x, m, s: recursive(x, 3))
    assert type(model.matrix) is np.ndarray


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("sin", -2 * elementary.LARGEST_ANGLE, 2 * elementary.LARGEST_ANGLE),
        ("sin", -10, 10),
        ("cos", -1e4, 1e4),
        ("exp", -700, 700),
        ("exp", -760, 5),
        ("log", 0.5, 2),
        ("log", 1e-3, 1e300),
        ("tanh", -1e-3, 1e-3),
        ("tanh", -25, 25),
        ("arctan", -5, 5),
    ],
)
def test_vectorized_functions_are_right_to_a_few_units_in_the_last_place(name, low, high):
    function, x = getattr(np, name), np.random.default_rng(0).uniform(low, high, 20_000)
    block = dynsys.Equations(lambda x: {"y": function(x)}, inputs={"x": x.size})
    exact = function(x.astype(np.longdouble)).astype(float)
    assert (np.abs(block.evaluate({"x": x})["y"] - exact) <= 4 * np.spacing(np.abs(exact))).all()


def test_values_beyond_a_domain_are_what_numpy_gives():
    def function(x):
        values = np.concatenate([np.log(x), np.exp(1e3 * x), np.sin(1 / x), np.tanh(np.sqrt(x))])
        return {"y": np.nan_to_num(np.clip(np.arctan(values), -9, 9), nan=7.0)}

    x = np.array([-1.0, 0.0, 1e-310, 1.0])
    with np.errstate(all="ignore"):
        expected = function(x)["y"]
    assert dynsys.Equations(function, inputs={"x": 4}).evaluate({"x": x})["y"] == pytest.approx(
        expected
    )


def random_step(rng):
    """A function of two vectors of six entries that gives a third."""
    order, mask, c = rng.integers(0, 6, 6), rng.random(6) < 0.5, rng.normal()
    matrix = sparse.random_array((6, 6), density=rng.uniform(0.1, 0.5), rng=rng, format="csr")
    dense, cut, shift = matrix.toarray(), int(rng.integers(1, 6)), int(rng.integers(6))

    def assign(a, b):
        out = np.zeros(6)
        out[mask] = a[mask]
        out[cut] += b[shift]
        return out

    steps = [
        assign,
        lambda a, b: a + c * b,
        lambda a, b: a * b - c,
        lambda a, b: a / (2 + np.cos(b)),
        lambda a, b: np.sin(a[order]) - b[shift],
        lambda a, b: np.tanh(a) ** 3,
        lambda a, b: np.log(1 + a**2) * mask,
        lambda a, b: np.exp(-np.abs(a)),
        lambda a, b: np.where(a > c, b, np.roll(a, shift)),
        lambda a, b: np.clip(a, -1, np.maximum(b, c)),
        lambda a, b: np.concatenate([a[:cut], b[cut:]]),
        lambda a, b: np.array([a[0] * b[1], c, a[cut], *b[:3]]),
        lambda a, b: matrix @ a,
        lambda a, b: a @ matrix - dense @ b,
        lambda a, b: (a.reshape(3, 2) @ b[:4].reshape(2, 2)).ravel(),
        lambda a, b: (a.reshape(2, 3) - b.reshape(2, 3).mean(axis=0)).T.ravel(),
        lambda a, b: a * np.linalg.norm(b[:cut]),
        lambda a, b: np.cumsum(a.reshape(2, 3), axis=1).ravel(),
        lambda a, b: np.interp(a, [-1, 0, 2], b[:3]),
        lambda a, b: np.bincount(order, a, 6),
    ]
    return steps[rng.integers(len(steps))]


@pytest.mark.parametrize("seed", range(150))
def test_random_expressions_agree_with_numpy_and_their_sparsity_covers_the_jacobian(seed):
    rng = np.random.default_rng(seed)
    program = [(random_step(rng), *rng.integers(0, k + 2, 2)) for k in range(rng.integers(2, 9))]

    def function(x, v):
        values = [x, v]
        for step, first, second in program:
            values.append(step(values[first], values[second]))
        return {"d_x": values[-1], "d_v": values[-2] - values[-3]}

    def rhs(state):
        return np.concatenate(list(function(*state.reshape(2, 6)).values()))

    block = dynsys.Equations(function, states={"x": np.zeros(6), "v": np.ones(6)})
    pattern = block.sparsity.toarray() > 0
    for state in rng.normal(size=(4, 12)):
        assert block.rhs(0.0, state) == pytest.approx(rhs(state), rel=1e-11, abs=1e-12)
        changes = np.array([rhs(state + move) - rhs(state) for move in 0.5 * np.eye(12)]).T
        assert not changes[~pattern].any()


def test_sparsity_is_no_wider_than_the_jacobian():
    def function(x, v):
        return {"d_x": np.roll(v, 1) * x + WHOLE @ v, "d_v": np.append(S @ np.sin(x), v.sum())}

    block = dynsys.Equations(function, states={"x": np.zeros(6), "v": np.ones(6)})
    jacobian = block.jacobian(0.0, np.random.default_rng(0).normal(size=12)).toarray()
    assert np.array_equal(block.sparsity.toarray() > 0, np.abs(jacobian) > 1e-9)
