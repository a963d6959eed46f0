"""How late and how rare the messages of x' = −β L x may be."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Phasors
from dynsys.errors import warn
from dynsys.network.matrices import ROUNDING
from dynsys.network.network import Network
from dynsys.network.spectrum import DENSE
from schemes.consensus.messages import (
    Messages,
    Topology,
    as_messages,
    channel_response,
    whole_network,
)

#: Up to this many agents, all the eigenvalues of a digraph are computed, in seconds at most.
MOST_AGENTS_FOR_MODES = 5 * DENSE
_CROSSOVER_GRID = 20_001  # frequencies, between which the phase is interpolated
#: Frequencies times the messages' lag, at which a characteristic function is followed. They are
#: closer above 1, where the lag turns its phase quickly.
_MIKHAILOV_GRID = np.append(np.geomspace(1e-9, 1, 4000), np.geomspace(1, 1e5, 20_000))


class ConsensusLaw(NamedTuple):
    """Every consensus scheme and flow holds one as ``law``."""

    network: Topology
    gain: float


def modes_of(network: Network) -> Phasors:
    """The eigenvalues of L that limit the gain: on an undirected network, just the largest."""
    if not network.is_directed or network.agents > MOST_AGENTS_FOR_MODES:
        return np.array([network.laplacian_radius], complex)
    modes = np.linalg.eigvals(network.laplacian.toarray()).astype(complex)
    # Each group that hears no one else, such as a leader, has a mode at zero.
    return np.asarray(modes[np.abs(modes) > ROUNDING * np.abs(modes).max()])


def delay_margin(network: Network, gain: float) -> float:
    """The delay at which continuous messages make consensus unstable: π/(2 β λ_max)."""
    return largest_gain(Messages(network, delay=1.0)) / gain if gain else np.inf


def longest_period(network: Network, gain: float) -> float:
    """The period at which instant messages make consensus unstable: 2/(β λ_max)."""
    return largest_gain(Messages(network, period=1.0)) / gain if gain else np.inf


def largest_gain(messages: Messages) -> float:
    """The β at which consensus over these messages turns unstable, with all links up."""
    network, delay, period = whole_network(messages), messages.delay, messages.period
    if network.agents == 1 or not (delay or period):
        return np.inf
    return _largest_gain_for(modes_of(network), delay, period)


def _largest_gain_for(modes: Phasors, delay: float, period: float | None) -> float:
    size, angle = np.abs(modes), np.abs(np.angle(modes))
    if not period:
        return float(np.min((np.pi / 2 - angle) / (size * delay)))
    if not delay:
        return float(np.min(2 * np.cos(angle) / (size * period)))
    return float(np.min(1 / (size * period * _gain_at_crossover(delay / period, angle))))


def _gain_at_crossover(delay: float, angle: Floats) -> Floats:
    """For modes λ at these angles, the loop's gain over β |λ| period where it lags by half a turn.

    With a delay of d + f periods, a mode obeys x⁺ = x − βλ period ((1 − f) x_{−d} + f x_{−d−1}).
    Frequencies w are in radians a period.
    """
    whole, fraction = divmod(delay, 1.0)

    def blend(w: Floats) -> Phasors:
        return np.asarray(1 - fraction + fraction * np.exp(-1j * w))

    w = np.linspace(0.0, np.pi / max(whole, 1.0), _CROSSOVER_GRID)
    lag = np.maximum.accumulate(np.pi / 2 + (whole + 0.5) * w - np.angle(blend(w)))
    critical_lag = np.pi - angle
    after = np.searchsorted(lag, critical_lag - 1e-12).clip(1, w.size - 1)
    share = (critical_lag - lag[after - 1]) / (lag[after] - lag[after - 1] + 1e-300)
    spacing = w[1]
    crossover = w[after - 1] + share.clip(0, 1) * spacing
    return np.asarray(np.abs(blend(crossover)) / (2 * np.sin(crossover / 2)))


def _is_surely_stable(messages: Messages, gain: float) -> bool:
    """By Gershgorin's bound on λ_max, which needs no eigenvalue."""
    network = whole_network(messages)
    bound = 2 * network.laplacian.diagonal().max()
    if network.is_directed or not bound or not (messages.delay or messages.period):
        return False
    return gain < _largest_gain_for(np.array([bound], complex), messages.delay, messages.period)


def warn_if_unstable(topology: Topology, gain: float, who: str) -> None:
    """Warn of a consensus gain that the messages cannot carry."""
    messages, network = as_messages(topology), whole_network(topology)
    if _is_surely_stable(messages, gain):
        return
    if gain >= (largest := largest_gain(messages)):
        period = f" and a period of {messages.period:g} s" if messages.period else ""
        warn(
            f"{who} can be unstable with a message delay of {messages.delay:g} s{period}. At a "
            f"consensus gain of {gain:.4g}, the delay margin is {delay_margin(network, gain):.3g} "
            f"s and the longest period {longest_period(network, gain):.3g} s, each on its own. "
            f"Keep the gain below {largest:.4g}."
        )


def warn_if_a_mode_grows(
    law: ConsensusLaw, characteristic: Callable[[Phasors, Phasors], Phasors], who: str
) -> None:
    """Warn if the messages make a second-order mode unstable, within the consensus term's limit.

    ``characteristic(s, m)`` is s² + …, where m is the eigenvalue of L times the messages' response.
    By Mikhailov's criterion, a stable one turns by π as s runs up the imaginary axis.
    """
    messages, network = as_messages(law.network), whole_network(law.network)
    lag = messages.delay + (messages.period or 0.0) / 2
    if not lag or network.agents == 1 or law.gain >= largest_gain(messages):
        return
    w = _MIKHAILOV_GRID / lag
    values = characteristic(1j * w, network.laplacian_radius * channel_response(messages, w))
    if np.unwrap(np.angle(values))[-1] < 0:
        warn(
            f"{who} can be unstable with these messages, which lag by {lag:.3g} s: its integral "
            "action stands less than the consensus term does. Lower the gains, or send sooner."
        )
