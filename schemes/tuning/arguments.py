"""The checks of the arguments of `tune`, which refuse what they can before the plant is probed."""

import inspect
import math
from collections.abc import Mapping

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Shape, as_floats, as_number, listing, per_entry
from dynsys.errors import InputError
from dynsys.network.network import Network
from schemes.consensus.messages import Topology, whole_network
from schemes.dithers.base import Dither, require_dither
from schemes.experiments.probing import Plant, as_plant, input_shape, measured, static_map
from schemes.seeking.aliases import LabelledLaw
from schemes.seeking.rules.base import TuningRules
from schemes.seeking.scheme import (
    ACCURACY_PERCENT,
    Bounds,
    Setting,
    checked_bounds,
    require_goal,
)
from schemes.survey.request import AMPLITUDE_FRACTION, Request


def rules_for(
    chosen: LabelledLaw,
    plant: Plant,
    network: Topology | None,
    *,
    theta0: ArrayLike,
    bounds: Bounds,
    maximize: bool,
    amplitude: ArrayLike | None,
    frequencies: ArrayLike | None,
    dither: Dither | None,
    accuracy: ArrayLike | None,
    overrides: Mapping[str, Setting],
) -> TuningRules:
    """The law's rules, holding the checked request."""
    kind = chosen.law.Rules
    _check_overrides(chosen, overrides)
    if dither is not None:
        if amplitude is not None or frequencies is not None:
            raise InputError("Give either dither, or amplitude and frequencies.")
        require_dither(dither)
    require_goal(maximize)

    without_consensus = _turns_consensus_off(kind, overrides)
    if network is None and without_consensus:
        network = _unlinked_agents(plant, theta0)
    agents = 1 if network is None else kind.count_agents(network)

    start = per_entry(theta0, input_shape(plant, theta0, agents), "theta0")
    lower, upper = checked_bounds(bounds, start)
    peak = _checked_amplitude(amplitude, dither, start.shape)
    omega = _checked_frequencies(frequencies, start.size)
    scale, tolerance = _scale_and_accuracy(start, upper - lower, peak)
    if accuracy is not None:
        tolerance = per_entry(accuracy, start.shape, "accuracy", sign="positive")
    all_free = bool(scale.all() and (peak is None or peak.all()))

    request = Request(
        network=network,
        agents=agents,
        shape=start.shape,
        start=start.ravel(),
        lower=lower.ravel(),
        upper=upper.ravel(),
        scale=scale.ravel(),
        accuracy=tolerance.ravel(),
        sign=-1.0 if maximize else 1.0,
        amplitude=None if peak is None else peak.ravel(),
        frequencies=omega,
        dither=dither,
        period=kind.clock.period(overrides),
        accuracy_given=accuracy is not None,
        gain_given="gain" in overrides,
        is_game=agents > 1 and without_consensus,
        is_detailed=agents == 1 and all_free and start.size <= kind.most_detailed,
    )
    rules = kind(request, overrides)
    _check_fit(rules)
    return rules


def required_settings(law: type) -> set[str]:
    """The keyword arguments of a law's constructor that have no default."""
    arguments = inspect.signature(law).parameters.values()
    keywords = (each for each in arguments if each.kind is each.KEYWORD_ONLY)
    return {each.name for each in keywords if each.default is each.empty}


def _check_overrides(chosen: LabelledLaw, overrides: Mapping[str, Setting]) -> None:
    known = ("gain", *chosen.law.Rules.adjustable, "settling_time")
    unknown = set(overrides) - set(known)
    if unlisted := unknown & required_settings(chosen.law):
        raise InputError(
            f"{chosen.law.__name__} takes {listing(unlisted)}, which its Rules.adjustable must "
            "list, for tune to pass it on."
        )
    if unknown:
        raise InputError(
            f"The {chosen.label} scheme has no setting {listing(unknown)}; it has maximize, "
            f"accuracy, amplitude, frequencies, dither, {listing(known)}."
        )


def _turns_consensus_off(kind: type[TuningRules], overrides: Mapping[str, Setting]) -> bool:
    if kind.consensus_setting not in overrides:
        return False
    given = overrides[kind.consensus_setting]
    return as_number(given, "consensus_gain or rounds", sign="non-negative", infinite=True) == 0


def _unlinked_agents(plant: Plant, theta0: ArrayLike) -> Network | None:
    """An agent for each measurement, and no link."""
    if (system := as_plant(plant)) is not None:
        agents = math.prod(system.outputs[measured(system)])
    else:
        shape = input_shape(plant, theta0, 1)
        agents = static_map(plant, shape)(0.0, per_entry(theta0, shape, "theta0")).size
    return Network(nx.empty_graph(agents)) if agents > 1 else None


def _checked_amplitude(
    amplitude: ArrayLike | None, dither: Dither | None, shape: Shape
) -> Floats | None:
    if dither is not None:
        if dither.amplitude.size != math.prod(shape):
            raise InputError(f"{dither!r} does not fit the plant's {math.prod(shape)} inputs.")
        amplitude = dither.amplitude.reshape(shape)
    if amplitude is None:
        return None
    peak = per_entry(amplitude, shape, "amplitude", sign="non-negative")
    if not peak.any():
        raise InputError("Every amplitude is zero, so θ could not move. Leave amplitude= to tune.")
    return peak


def _checked_frequencies(frequencies: ArrayLike | None, count: int) -> Floats | None:
    if frequencies is None:
        return None
    omega = as_floats(frequencies, "frequencies", sign="positive")
    if omega.size != count:
        raise InputError(f"There are {omega.size} frequencies for {count} inputs.")
    return omega.ravel()


def _scale_and_accuracy(start: Floats, width: Floats, peak: Floats | None) -> tuple[Floats, Floats]:
    """Each parameter's scale, and the accuracy that it gets by default."""
    bounded = np.isfinite(width)
    magnitude = np.maximum(np.abs(start), 1.0)
    scale = np.where(bounded, width, magnitude if peak is None else peak / AMPLITUDE_FRACTION)
    # An amplitude may be large for the sake of noise, and so overstate the scale.
    reference = np.where(bounded, scale, magnitude.clip(scale / 4, scale))
    return scale, ACCURACY_PERCENT / 100 * reference


def _check_fit(rules: TuningRules) -> None:
    request = rules.request
    if request.given_basis is not None and not request.is_detailed:
        raise InputError(
            f"A dither with mixing= is tuned for one agent with up to {rules.most_detailed} "
            "parameters."
        )
    if request.start.size % request.agents:
        raise InputError(
            f"{request.start.size} inputs cannot be shared among {request.agents} agents."
        )
    if request.network is not None and not request.is_game:
        whole_network(request.network).require_connected("D-SPA")
