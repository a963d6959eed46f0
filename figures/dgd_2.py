"""DGD paper 2: at the bound on the step, and 16% beyond it."""

import discrete
import dynsys
from discrete import bounds
from dynsys.plotting import COLOURS, legend
from figures.common import Drawn, panels

#: The paper's step over its bound.
BEYOND = 0.12 / 0.1038


def set_up(weights: str, seed: int) -> tuple[dynsys.Problem, dynsys.Network]:
    """The paper does not give its rule for the weights."""
    network = dynsys.graphs.random_edges(100, weights=weights, seed=seed)
    return dynsys.examples.least_squares(seed=seed), network


def draw(draws: int = 10) -> Drawn:
    figure, (left, right) = panels(2)
    measured = {}
    problem, network = set_up("lazy-metropolis", seed=0)
    for share, colour in zip((1, BEYOND), COLOURS, strict=False):
        step = share * bounds.dgd_step(problem, network)
        run = discrete.solve(problem, network, discrete.DGD(step), 200, check=False)
        run.plot(ax=left, color=colour, label=f"{share:.3g} × the bound")
        measured[f"{share:.3g} ×"] = run["distance"][-1]
    left.set_title("lazy Metropolis weights")

    for weights, marker in ("lazy-metropolis", "o"), ("metropolis", "x"):
        rates = []
        for seed in range(draws):
            problem, network = set_up(weights, seed)
            step = BEYOND * bounds.dgd_step(problem, network)
            rates.append(discrete.rate(problem, network, discrete.DGD(step)))
        right.plot(range(1, draws + 1), rates, marker, color=COLOURS[1], label=weights)
        measured[f"draws that diverge, {weights}"] = sum(rate > 1 for rate in rates)
    right.axhline(1, color="0.3", ls="--", lw=1, label="diverges above")
    right.set(
        title=f"{BEYOND:.3g} × the bound", xlabel="draw", ylabel="error's factor in an iteration"
    )
    legend(right)
    return figure, measured
