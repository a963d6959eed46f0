"""What `tune` was asked for, as the survey and the rules read it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dynsys.arguments import Floats, Shape
from schemes.consensus.messages import Topology
from schemes.dithers.base import Dither
from schemes.dithers.sinusoids import Sinusoids

#: The usual amplitude, as a share of a parameter's scale.
AMPLITUDE_FRACTION = 0.0125


@dataclass(frozen=True, kw_only=True)
class Request:
    """The checked arguments. Arrays are flat, with an entry for each parameter."""

    network: Topology | None
    agents: int
    shape: Shape  # of θ
    start: Floats
    lower: Floats
    upper: Floats
    scale: Floats  # the range between the bounds, or what stands for it; zero if θ is fixed
    accuracy: Floats
    sign: float  # that turns the measurements into costs
    amplitude: Floats | None
    frequencies: Floats | None
    dither: Dither | None
    period: float | None  # for which a sampled law with a clock holds each input
    accuracy_given: bool
    gain_given: bool
    is_game: bool  # whether each of several agents seeks on its own cost
    is_detailed: bool  # whether the whole Hessian is probed: for one agent with few parameters

    @property
    def sharing_agents(self) -> int:
        """Over how many agents consensus averages a cost."""
        return 1 if self.is_game else self.agents

    @property
    def consensus_network(self) -> Topology | None:
        """The network, if the agents run consensus over it."""
        return self.network if self.sharing_agents > 1 else None

    @property
    def is_bounded(self) -> NDArray[np.bool_]:
        """Whether each parameter has both its bounds."""
        return np.isfinite(self.upper - self.lower)

    @property
    def given_basis(self) -> Floats | None:
        """The direction in θ of each frequency of a given dither that mixes them."""
        if not isinstance(self.dither, Sinusoids) or self.dither.mixing is None:
            return None
        return np.asarray(self.dither.amplitude.reshape(-1, 1) * self.dither.mixing)

    def in_accuracies(self, errors: Floats) -> Floats:
        """Errors of the parameters over their accuracies; zero for a fixed parameter."""
        return errors / np.where(self.accuracy, self.accuracy, np.inf)

    def inward(self, point: Floats, size: Floats) -> Floats:
        """A step of a size from a point that stays within the bounds."""
        return np.where(point + size > self.upper, -size, size)
