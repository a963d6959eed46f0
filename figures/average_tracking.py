"""Dynamic average consensus, and its tracking bound."""

import numpy as np

import dynsys
import schemes
from dynsys.plotting import COLOURS, legend
from figures.common import SEVEN, Drawn, panels


def draw() -> Drawn:
    figure, (left, right) = panels(2)
    rates = np.linspace(0.2, 0.8, 7)
    tracker = schemes.DynamicAverageConsensus(
        SEVEN, lambda t: np.sin(rates * t) + 3 * rates, consensus_gain=5
    )
    result = dynsys.simulate(tracker, 20)
    mean = result["u"].mean(axis=1, keepdims=True)
    left.plot(result.t, result["u"], color="0.75", lw=0.8)[0].set_label("references")
    left.plot(result.t, result["y"], color=COLOURS[0], lw=0.8)[0].set_label("estimates")
    left.plot(result.t, mean, "k--", label="mean of the\nreferences")
    error = np.linalg.norm(result["y"] - mean, axis=1)
    bound = schemes.tracking_bound(
        SEVEN, rates * np.cos(np.outer(result.t, rates)), consensus_gain=5
    )
    right.plot(result.t, error, label="error")
    right.axhline(bound, color="k", ls="--", label="bound")
    for ax, label in ((left, "value"), (right, "norm of the tracking error")):
        ax.set(xlabel="time (s)", ylabel=label)
        legend(ax)
    return figure, {"error": error[result.t > 3].max(), "bound": bound}
