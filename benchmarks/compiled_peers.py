"""Against compiled code: a jitted JAX ``scan`` for the iterations, and Diffrax for D-SPA.

Both come with the extra ``bench``. Their compiling is not timed, nor is ours.
"""

from collections.abc import Callable, Iterator
from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import discrete
import dynsys
import windfarm
from benchmarks.dspa import Script, tuned
from benchmarks.harness import Row, agree, best_time, race
from benchmarks.iterations import ITERATIONS
from benchmarks.problems import least_squares
from dynsys.arguments import Floats

State = tuple[Floats, ...]
jax.config.update("jax_enable_x64", True)


def _scanned(update: Callable[[State], State], start: State, count: int) -> Callable[[], Floats]:
    def run(state: State) -> Floats:
        last, _ = jax.lax.scan(lambda old, _: (update(old), None), state, length=count)
        return jnp.asarray(last[0])  # type: ignore[no-any-return]

    compiled = jax.jit(run)
    return lambda: np.asarray(compiled(start))


def _iterations() -> Iterator[Row]:
    problem, H, c = least_squares(50)
    network, zero = dynsys.graphs.random_geometric(50, seed=0), np.zeros_like(c)
    W, step = jnp.asarray(network.weights.toarray()), 0.3 / problem.cost.lipschitz.max()

    def gradient(x: Floats) -> Floats:
        return jnp.einsum("ijk,ik->ij", H, x) - c  # type: ignore[no-any-return]

    def augdgm(state: State) -> State:
        x, y, old = state
        x = W @ (x - step * y)
        new = gradient(x)
        return x, W @ (y + new - old), new

    def extra(state: State) -> State:
        x, total = state
        mixed = W @ x
        return mixed - step * gradient(x) + total, total + 0.5 * (mixed - x)

    cases = (discrete.AugDGM, augdgm, (zero, -c, -c)), (discrete.EXTRA, extra, (zero, zero))
    for kind, update, start in cases:
        case = f"{kind.__name__}, 50 agents, {ITERATIONS:,} iterations"
        solve = partial(discrete.solve, problem, network, kind(step))
        note = agree(case, np.abs(solve(100).x - _scanned(update, start, 100)()).max(), 1e-12)
        ours, theirs = race(partial(solve, ITERATIONS), _scanned(update, start, ITERATIONS))
        yield Row(case, ours, "JAX, a jitted scan", theirs, note=note)


def _by_diffrax(script: Script, times: Floats, solver: object) -> Callable[[], Floats]:
    def rhs(t: float, x: Floats, _: None) -> Floats:
        theta, zeta, xi, eta = x.reshape(4, -1)
        mu = script.peak * jnp.sin(script.omega * t)
        a = theta + mu
        deficit = jnp.sqrt(script.wakes @ (a * a) + 1e-100)  # the root has no derivative at 0
        y = zeta + 6.75 * a * (1 - a) ** 2 * (1 - 2 * deficit) ** 3
        rest = y - eta
        filters = script.low * (rest * mu - xi), script.high * rest
        rates: Floats = jnp.concatenate([script.gain * xi, -(script.laplacian @ y), *filters])
        return rates

    def run(x0: Floats) -> Floats:
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(rhs),
            solver,
            t0=0.0,
            t1=times[-1],
            dt0=None,
            y0=x0,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-9),
            max_steps=10**7,
        )
        states: Floats = solution.ys
        return states

    compiled = jax.jit(run)
    return lambda: np.asarray(compiled(script.x0))[:, : script.m]


def _dspa(farm: str, periods: int) -> Row:
    plant, scheme = tuned(windfarm.load(farm))
    script, times = Script(plant, scheme), np.linspace(0, periods * scheme.dither.period, 2001)
    loop, case = dynsys.feedback(plant, scheme), f"D-SPA, {farm}, {periods} periods, compiled"
    ours, run = best_time(partial(dynsys.simulate, loop, times[-1], method="compiled"))
    best = min(  # over a fiftieth of the span
        (diffrax.Tsit5(), diffrax.Kvaerno5()),
        key=lambda solver: best_time(_by_diffrax(script, times[:41], solver), repeats=1)[0],
    )
    theirs, theta = best_time(_by_diffrax(script, times, best), repeats=1)
    note = agree(case, np.abs(run["theta"] - theta).max(), 1e-4)
    return Row(case, ours, f"Diffrax, {type(best).__name__}", theirs, note=note)


def measure() -> Iterator[Row]:
    yield from _iterations()
    yield _dspa("thesis-4x3", 14)
    yield _dspa("horns-rev-1", 3)
