"""D-SPA on the thesis's farm: the highest stable gain by consensus gain, and the fastest gain."""

from collections.abc import Sequence
from functools import partial

import numpy as np

import dynsys
import windfarm
from dynsys.plotting import COLOURS, legend
from figures.common import FARM, Drawn, panels, thesis_scheme

PLANT = windfarm.ParkPlant(FARM, wind_direction=270)
PERIOD = 200 * np.pi  # of the dither
BETAS = (0.1, 0.2, 0.35, 0.6, 1, 1.7, 3)
TRIED_GAINS = (20, 40, 60, 80, 100)


def loop(beta: float, gain: float) -> dynsys.System:
    return dynsys.feedback(PLANT, thesis_scheme(beta, gain))


def settles(beta: float, gain: float) -> bool:
    """Whether a run from the greedy set-points comes to repeat itself in each period."""
    times = PERIOD * np.array([199, 200])
    try:
        run = dynsys.simulate(loop(beta, gain), times[-1], t_eval=times, method="compiled")
    except dynsys.RunError:
        return False
    return bool(np.ptp(run["theta"], axis=0).max() < 1e-3)


def draw(betas: Sequence[float] = BETAS, gains: Sequence[float] = range(4, 81, 4)) -> Drawn:
    figure, (left, right) = panels(2)
    limits = np.array([dynsys.stability_limit(partial(loop, beta), (6, 120)) for beta in betas])
    left.semilogx(betas, limits, "k-", label="stability limit")
    left.fill_between(betas, limits, color=COLOURS[0], alpha=0.12, lw=0, label="stable")
    beta, gain = np.meshgrid(betas, TRIED_GAINS)
    settled = np.vectorize(settles, otypes=[bool])(beta, gain)
    left.plot(beta[settled], gain[settled], "o", color=COLOURS[0], label="a run settles")
    left.plot(beta[~settled], gain[~settled], "x", color=COLOURS[1], label="it does not")
    left.set(xlabel="consensus gain β", ylabel="gain α", ylim=(0, 110))
    left.set_xticks([0.1, 0.3, 1, 3], ["0.1", "0.3", "1", "3"])
    legend(left)

    branch = dynsys.follow(partial(loop, 1.0), gains)
    right.plot(branch.values, 3600 * branch.growth, "o-", ms=3)
    right.axhline(0, color="0.3", lw=1)
    right.set(title="β = 1", xlabel="gain α", ylabel="rightmost exponent (1/h)")
    return figure, {
        **{f"limit at β = {each:g}": limit for each, limit in zip(betas, limits, strict=True)},
        "fastest gain at β = 1": branch.values[np.nanargmin(branch.growth)],
        "runs": settled.size,
        "runs that settle above the limit": np.sum(settled & (gain > limits)),
        "runs that fail below it": np.sum(~settled & (gain < limits)),
    }
