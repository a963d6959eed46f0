"""Tuned high-order D-SPA against a vectorized NumPy script, and against python-control."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import dynsys
import schemes
import windfarm
from benchmarks.harness import Row, agree, best_method, race
from dynsys.arguments import Floats


def tuned(farm: windfarm.Farm) -> tuple[windfarm.ParkPlant, Any]:
    plant = windfarm.ParkPlant(farm)
    scheme = schemes.tune(plant, farm.network(), theta0=1 / 3, bounds=(0.1, 0.5), maximize=True)
    return plant, scheme


class Script:
    """The loop as a user would write it, with power in units of one turbine in free wind."""

    def __init__(self, plant: windfarm.ParkPlant, scheme: Any) -> None:
        self.m = m = plant.farm.turbines
        alone = [(1 - plant.speeds(0.25 * row) / plant.wind_speed) / 0.5 for row in np.eye(m)]
        self.wakes, self.laplacian = np.array(alone).T ** 2, scheme.network.laplacian.toarray()
        self.laplacian *= scheme.consensus_gain
        self.gain = scheme.gain * plant.greedy().power.max()
        self.peak, self.omega = scheme.dither.amplitude, scheme.dither.frequencies
        self.low, self.high = scheme.low_pass, scheme.high_pass
        start = np.full(m, 1 / 3)
        self.x0 = np.concatenate([start, -self.power(start), np.zeros(2 * m)])
        own, wakes = np.eye(m), (self.wakes != 0) + np.eye(m)
        links = self.laplacian != 0
        rows = [[None, None, own, None], [links @ wakes, links, None, None]]
        self.sparsity = sparse.bmat([*rows, [wakes, own, own, own], [wakes, own, None, own]])

    def power(self, a: Floats) -> Floats:
        speed = 1 - 2 * np.sqrt(self.wakes @ (a * a))
        power: Floats = 6.75 * a * (1 - a) ** 2 * speed * speed * speed
        return power

    def rates(self, x: Floats, z: Floats, mu: Floats) -> Floats:
        _, zeta, xi, eta = x.reshape(4, -1)
        y = zeta + z
        rest = y - eta
        return np.concatenate(
            [self.gain * xi, -(self.laplacian @ y), self.low * (rest * mu - xi), self.high * rest]
        )

    def rhs(self, t: float, x: Floats) -> Floats:
        mu = self.peak * np.sin(self.omega * t)
        return self.rates(x, self.power(x[: self.m] + mu), mu)

    def with_control(self, times: Floats, method: str) -> Floats:
        import control

        def dither(t: float) -> Floats:
            return self.peak * np.sin(self.omega * t)  # type: ignore[no-any-return]

        m = self.m
        u, z = ([f"{name}[{i}]" for i in range(m)] for name in "uz")
        plant = control.nlsys(None, lambda t, x, u, _: self.power(u), inputs=u, outputs=z)
        scheme = control.nlsys(
            lambda t, x, z, _: self.rates(x, z, dither(t)),
            lambda t, x, z, _: x[:m] + dither(t),
            inputs=z,
            outputs=u,
            states=4 * m,
        )
        loop = control.interconnect([plant, scheme], inplist=[], outlist=u)
        options = {"solve_ivp_method": method, "solve_ivp_kwargs": {"rtol": 1e-6, "atol": 1e-9}}
        return np.asarray(
            control.input_output_response(loop, times, 0, self.x0, **options).states
        ).T


def measure() -> Iterator[Row]:
    for name, periods in {"thesis-4x3": 14, "horns-rev-1": 3}.items():
        plant, scheme = tuned(windfarm.load(name))
        script, m = Script(plant, scheme), plant.farm.turbines
        times = np.linspace(0, periods * scheme.dither.period, 2001)
        span = (0, times[-1])
        exact = (
            solve_ivp(script.rhs, span, script.x0, "LSODA", times, rtol=1e-9, atol=1e-12).y[:m].T
        )
        best, baseline = best_method(script.rhs, script.x0, times, script.sparsity)
        simulate = partial(dynsys.simulate, dynsys.feedback(plant, scheme), times[-1])
        paths = {"default": simulate, "compiled": partial(simulate, method="compiled")}
        # Under LSODA its θ is off by more than 1e-4 at these tolerances.
        peers = [partial(script.with_control, times, "BDF")] if m == 12 else []
        theirs, *seconds = race(baseline, *paths.values(), *peers, rounds=5)
        for (path, run), ours, required, goal in zip(
            paths.items(), seconds, (2.5, 25), (5, 50), strict=False
        ):
            case = f"D-SPA, {plant.farm.name}, {periods} periods, {path}"
            note = agree(case, np.abs(run()["theta"] - exact).max(), 1e-4)
            yield Row(case, ours, f"NumPy, {best}", theirs, required, goal, note)
        for peer in peers:
            note = agree(case, np.abs(run()["theta"] - peer()[:, :m]).max(), 1e-4)
            yield Row(case, ours, "python-control, BDF", seconds[-1], 50, 200, note)
