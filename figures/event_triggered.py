"""Dynamic average consensus on a threshold: tracking error against messages."""

import numpy as np

import dynsys
import schemes
from dynsys.plotting import COLOURS, legend
from figures.common import SEVEN, Drawn, panels

RATES = np.linspace(0.05, 0.2, 7)
REFERENCES = dynsys.Signal("u", lambda t: np.sin(RATES * t), frequency=0.2, breakpoints=[])


def track(period: float, threshold: float) -> tuple[dynsys.Trajectory, float, float]:
    """The run, its messages a second, and its largest error."""
    messages = schemes.Messages(SEVEN, period=period, threshold=threshold)
    tracker = schemes.DynamicAverageConsensus(messages, REFERENCES, consensus_gain=5)
    run = dynsys.simulate(tracker, 100, method="compiled")
    error = np.abs(run["y"] - run["u"].mean(axis=1, keepdims=True)).max()
    return run, run.statistics["messages"] / 100, error


def draw() -> Drawn:
    figure, (left, right) = panels(2)
    runs = {threshold: track(0.01, threshold) for threshold in (0, 0.003, 0.01, 0.03, 0.1, 0.3)}
    run = runs[0.03][0]
    left.plot(run.t, run["y"], color=COLOURS[0], lw=0.6)[0].set_label("estimates,\nthreshold 0.03")
    left.plot(run.t, run["u"].mean(axis=1), "k--", label="mean of the\nreferences")
    left.set(xlabel="time (s)", ylabel="value")
    right.loglog(*np.transpose([each[1:] for each in runs.values()]), "o-", label="thresholds")
    for threshold, (_, rate, error) in runs.items():
        right.annotate(f"{threshold:g}", (rate, error), xytext=(3, 5), textcoords="offset points")
    periodic = [track(period, 0.0)[1:] for period in (0.01, 0.02, 0.04, 0.06)]
    right.loglog(*np.transpose(periodic), "s--", label="periods of\n0.01 to 0.06 s")
    right.set(xlabel="messages a second", ylabel="largest tracking error", ylim=(0.03, 0.5))
    right.set_yticks([0.05, 0.1, 0.2, 0.4], ["0.05", "0.1", "0.2", "0.4"])
    right.minorticks_off()
    for ax in (left, right):
        legend(ax)
    measured = {f"messages at {key:g}": runs[key][1] for key in (0, 0.03)}
    return figure, measured | {f"error at {key:g}": runs[key][2] for key in (0, 0.03)}
