"""The arguments of `tune`, checked, with flat arrays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Shape, as_floats, as_number, listing, per_entry
from dynsys.errors import InputError
from dynsys.network.network import require_network
from schemes.consensus.messages import Messages, Topology, whole_network
from schemes.dithers.base import Dither
from schemes.dithers.sinusoids import Sinusoids
from schemes.experiments.probing import Plant, input_shape
from schemes.seeking.law import Bounds, checked_bounds
from schemes.seeking.scheme import Setting

AMPLITUDE = 0.0125  # of a parameter's scale
ACCURACY = 0.01  # likewise
MOST_DETAILED = 10  # parameters of one agent whose whole Hessian is probed
_MOST_NEWTON = 12

_OVERRIDES = {
    "high-order": ("consensus_gain", "low_pass", "high_pass", "warm_up"),
    "basic": ("consensus_gain",),
    "sampled": ("rounds", "period", "warm_up", "largest_move"),
    "newton": ("hessian", "low_pass", "hessian_rate", "warm_up"),
}


@dataclass(frozen=True)
class Request:
    """What the user asked for."""

    scheme: str
    network: Topology | None
    agents: int
    shape: Shape
    start: Floats
    lower: Floats
    upper: Floats
    scale: Floats  # the range between the bounds, or what stands for it
    accuracy: Floats
    accuracy_given: bool
    sign: float  # that turns the measurements into costs
    amplitude: Floats | None
    frequencies: Floats | None
    dither: Dither | None
    overrides: Mapping[str, Setting]

    @property
    def period(self) -> float | None:
        """How long a sampled scheme with a clock holds each input."""
        period = self.overrides.get("period")
        return None if period is None else as_number(period, "period", sign="positive")

    @property
    def is_game(self) -> bool:
        """Whether each agent seeks on its own cost."""
        return self.agents > 1 and wants_nash(self.overrides)

    @property
    def is_scalar(self) -> bool:
        """Whether it is for the high-order scheme with a single parameter."""
        return self.scheme == "high-order" and self.start.size == 1

    @property
    def is_detailed(self) -> bool:
        """Whether the whole Hessian is probed: for one agent with few parameters, all free."""
        free = self.scale.all() and (self.amplitude is None or self.amplitude.all())
        few = self.start.size <= MOST_DETAILED or self.scheme == "newton"
        return bool(self.agents == 1 and few and free)

    @property
    def chooses_amplitude(self) -> bool:
        """Whether the amplitude is free. A D-SPA gain means nothing apart from its amplitude."""
        return self.amplitude is None and ("gain" not in self.overrides or self.scheme == "newton")

    @property
    def given_basis(self) -> Floats | None:
        """The direction in θ of each frequency of a given dither that mixes them."""
        if not isinstance(self.dither, Sinusoids) or self.dither.mixing is None:
            return None
        return np.asarray(self.dither.amplitude.reshape(-1, 1) * self.dither.mixing)

    def inward(self, point: Floats, size: Floats) -> Floats:
        """A step of a size from a point that stays within the bounds."""
        return np.where(point + size > self.upper, -size, size)


def wants_nash(overrides: Mapping[str, Setting]) -> bool:
    """Whether consensus is switched off."""
    given = overrides.get("consensus_gain", overrides.get("rounds", 1))
    return as_number(given, "consensus_gain or rounds", sign="non-negative", infinite=True) == 0


def checked_request(
    plant: Plant,
    network: Topology | None,
    scheme: str,
    theta0: ArrayLike,
    bounds: Bounds,
    maximize: bool,
    amplitude: ArrayLike | None,
    frequencies: ArrayLike | None,
    dither: Dither | None,
    accuracy: ArrayLike | None,
    overrides: Mapping[str, Setting],
) -> Request:
    """Refuse what can be refused before the plant is probed."""
    _check_choices(scheme, overrides)
    if dither is not None and (amplitude is not None or frequencies is not None):
        raise InputError("Give either dither, or amplitude and frequencies.")
    if not (dither is None or isinstance(dither, Dither)):
        raise InputError(
            f"dither must be schemes.Sinusoids, SquareWaves or RandomSigns, got {dither!r:.60}."
        )
    if isinstance(maximize, str):
        raise InputError(f"maximize must be True or False, got {maximize!r:.60}.")
    if scheme == "sampled" and isinstance(network, Messages):
        raise InputError(
            "Messages are for the continuous schemes. The sampled one takes a Network, and "
            "exchanges values rounds= times in each step."
        )
    if scheme == "sampled" and network is not None:
        require_network(network)
    agents = 1 if network is None else whole_network(network).agents
    start = per_entry(theta0, input_shape(plant, theta0, agents), "theta0")
    lower, upper = checked_bounds(bounds, start)
    if dither is not None and dither.amplitude.size != start.size:
        raise InputError(f"{dither!r} does not fit the plant's {start.size} inputs.")
    given = amplitude if dither is None else dither.amplitude.reshape(start.shape)
    peak = (
        None if given is None else per_entry(given, start.shape, "amplitude", sign="non-negative")
    )
    if peak is not None and not peak.any():
        raise InputError("Every amplitude is zero, so θ could not move. Leave amplitude= to tune.")
    omega = None if frequencies is None else as_floats(frequencies, "frequencies", sign="positive")
    if omega is not None and omega.size != start.size:
        raise InputError(f"There are {omega.size} frequencies for {start.size} inputs.")

    bounded, size = np.isfinite(upper - lower), np.maximum(np.abs(start), 1.0)
    scale = np.where(bounded, upper - lower, size if peak is None else peak / AMPLITUDE)
    tolerance: Floats = ACCURACY * np.where(bounded, scale, size.clip(scale / 4, scale))
    if accuracy is not None:
        tolerance = per_entry(accuracy, start.shape, "accuracy", sign="positive")
    request = Request(
        *(scheme, network, agents, start.shape),
        *(start.ravel(), lower.ravel(), upper.ravel(), scale.ravel(), tolerance.ravel()),
        accuracy_given=accuracy is not None,
        sign=-1.0 if maximize else 1.0,
        amplitude=None if peak is None else peak.ravel(),
        frequencies=None if omega is None else omega.ravel(),
        dither=dither,
        overrides=overrides,
    )
    _check_fit(request)
    return request


def _check_choices(scheme: str, overrides: Mapping[str, Setting]) -> None:
    if scheme not in _OVERRIDES:
        raise InputError(f"scheme must be one of {listing(map(repr, _OVERRIDES))}; got {scheme!r}.")
    known = ("gain", *_OVERRIDES[scheme], "settling_time")
    if unknown := set(overrides) - set(known):
        raise InputError(
            f"The {scheme} scheme has no setting {listing(unknown)}; it has maximize, accuracy, "
            f"amplitude, frequencies, dither, {listing(known)}."
        )


def _check_fit(request: Request) -> None:
    size = request.start.size
    if request.scheme == "newton" and (not request.is_detailed or size > _MOST_NEWTON):
        raise InputError(
            f"Newton seeking is for one agent with up to {_MOST_NEWTON} parameters, none of them "
            f"fixed; here {request.agents} agents have {size}. Use the high-order scheme."
        )
    if request.given_basis is not None and not request.is_detailed:
        raise InputError(
            f"A dither with mixing= is tuned for one agent with up to {MOST_DETAILED} parameters."
        )
    if size % request.agents:
        raise InputError(f"{size} inputs cannot be shared among {request.agents} agents.")
    if request.network is not None and not request.is_game:
        whole_network(request.network).require_connected("D-SPA")
