"""`tune`: from probes of a plant to a scheme. docs/schemes.md gives the rules in words."""

import math
from collections.abc import Callable
from typing import Literal, Required, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, listing, per_entry
from dynsys.errors import InputError, warn
from dynsys.network.network import Network, require_network
from schemes.consensus.messages import Topology, whole_network
from schemes.dithers import sinusoids
from schemes.dithers.base import Dither
from schemes.experiments.probing import Plant, StepTests, as_function, input_shape
from schemes.seeking import filters
from schemes.seeking.base import Setting
from schemes.seeking.continuous import BasicDSPA, HighOrderDSPA
from schemes.seeking.law import Bounds, checked_bounds
from schemes.seeking.sampled import SampledDSPA
from schemes.tuning.curvature import STEP, CurvatureEstimate, Probes, estimate_curvature
from schemes.tuning.transient import transient_time

SCHEMES: dict[str, Callable[..., HighOrderDSPA | BasicDSPA | SampledDSPA]] = {
    "high-order": HighOrderDSPA,
    "basic": BasicDSPA,
    "sampled": SampledDSPA,
}
_OVERRIDES = {
    "high-order": ("consensus_gain", "low_pass", "high_pass"),
    "basic": ("consensus_gain",),
    "sampled": ("rounds",),
}

_AMPLITUDE = 0.0125  # of a parameter's range
_CONSENSUS = 10.0  # β λ₂ over the highest dither frequency
_PLANT = 0.25  # the phase lag of the plant at the highest dither frequency, in radians
_RATE = 0.7  # the fastest rate of the averaged loop, per base period
_MOST_PERIODS = 20_000  # beyond these a simulation takes minutes
_DECAYS = 4.0  # time constants of the slowest mode in a settling time


class _Settings(TypedDict, total=False):
    theta0: Required[ArrayLike]
    bounds: Bounds
    maximize: bool
    amplitude: ArrayLike | None
    frequencies: ArrayLike | None
    dither: Dither | None
    gain: ArrayLike
    consensus_gain: float
    low_pass: filters.Filter
    high_pass: filters.Filter
    rounds: int
    settling_time: float | None


@overload
def tune(
    plant: Plant,
    network: Topology | None,
    *,
    scheme: Literal["high-order"] = ...,
    **settings: Unpack[_Settings],
) -> HighOrderDSPA: ...
@overload
def tune(
    plant: Plant,
    network: Topology | None,
    *,
    scheme: Literal["basic"],
    **settings: Unpack[_Settings],
) -> BasicDSPA: ...
@overload
def tune(
    plant: Plant,
    network: Topology | None,
    *,
    scheme: Literal["sampled"],
    **settings: Unpack[_Settings],
) -> SampledDSPA: ...
def tune(
    plant: Plant,
    network: Topology | None,
    *,
    theta0: ArrayLike,
    bounds: Bounds = None,
    maximize: bool = False,
    scheme: Literal["high-order", "basic", "sampled"] = "high-order",
    amplitude: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    dither: Dither | None = None,
    **overrides: Setting,
) -> HighOrderDSPA | BasicDSPA | SampledDSPA:
    """Return a D-SPA scheme with every setting chosen for this plant and network.

    The plant is only probed: inputs within the bounds are applied, and its measurements read.
    ``print(scheme)`` shows the choices. What you override is kept, and the rest is fitted to it.

    Parameters
    ----------
    plant : System or callable
        A static or stable dynamic plant with one measurement per agent, in any unit.
    network : Network, Switching, Messages or None
        Who talks to whom; None for a single agent.
    theta0 : float or array_like
        The start, for all parameters or for each.
    bounds : (lower, upper), optional
        The limits of the plant's input. They also give its scale, which is otherwise taken to be
        80 amplitudes if those are given, else the larger of |theta0| and 1.
    maximize : bool, optional
        Seek the greatest sum of the measurements, and not the least.
    scheme : {"high-order", "basic", "sampled"}, optional
        Which to build.
    amplitude, frequencies : array_like, optional
        Those of the sinusoids.
    dither : Dither, optional
        A whole dither, in place of those two.
    **overrides
        Any other setting of the scheme, such as ``gain``, ``consensus_gain``, ``low_pass``,
        ``high_pass``, ``rounds`` or ``settling_time``.

    Returns
    -------
    HighOrderDSPA, BasicDSPA or SampledDSPA
        Its ``settling_time`` estimates how long it needs.
    """
    _check_choices(scheme, overrides)
    if dither is not None and (amplitude is not None or frequencies is not None):
        raise InputError("Give either dither, or amplitude and frequencies.")
    whole = None if network is None else whole_network(network)
    agents = 1 if whole is None else whole.agents
    start = per_entry(theta0, input_shape(plant, theta0, agents), "theta0")
    lower, upper = checked_bounds(bounds, start)
    if dither is not None and dither.amplitude.size != start.size:
        raise InputError(f"{dither!r} does not fit the plant's {start.size} inputs.")
    given = amplitude if dither is None else dither.amplitude.reshape(start.shape)
    peak = None if given is None else per_entry(given, start.shape, "amplitude")
    unbounded = np.maximum(np.abs(start), 1.0) if peak is None else peak / _AMPLITUDE
    scale = np.where(np.isfinite(upper - lower), upper - lower, unbounded)
    inward = STEP * np.where(start + STEP * scale > upper, -scale, scale)

    function = as_function(plant, start, inward)
    if (count := function(start).size) != agents:
        raise InputError(
            f"The plant gives {count} measurements, but the network has {agents} agents"
            f"{' (None is one agent)' if whole is None else ''}. Each agent needs one."
        )
    sign = -1.0 if maximize else 1.0
    flat = (part.ravel() for part in (lower, upper, scale))
    probes = Probes(lambda u: sign * float(function(u.reshape(start.shape)).sum()), *flat)
    estimate = estimate_curvature(probes, start.ravel())
    if (
        peak is None
        and np.isinf(upper - lower).any()
        and probes.too_coarse(probes.inside(start.ravel()))
    ):
        warn(
            "The plant varies on a far finer scale than tune assumes without bounds, or is very "
            "noisy. Give bounds, or an amplitude.",
            RuntimeWarning,
        )
    transient = transient_time(probes, start.ravel(), estimate.curvature)
    if dither is None:
        delays: Floats = np.zeros(start.shape)
        if isinstance(function, StepTests) and scheme != "sampled":
            delays = function.delays(inward)
        # An optimum on a bound is missed by one amplitude, and the basic scheme is slow without.
        share = _AMPLITUDE * (2 if scheme == "basic" else np.where(upper - lower < np.inf, 0.5, 1))
        dither = _sinusoids(share * scale if peak is None else peak, frequencies, delays, scheme)
    settings = _time_scales(scheme, whole, dither) | overrides
    settings = _gain(scheme, dither, estimate, transient, agents, settings, start.shape) | settings
    return SCHEMES[scheme](
        network, dither, theta0=start, bounds=bounds, maximize=maximize, **settings
    )


def _check_choices(scheme: str, overrides: dict[str, Setting]) -> None:
    if scheme not in SCHEMES:
        raise InputError(f"scheme must be one of {listing(map(repr, SCHEMES))}; got {scheme!r}.")
    known = ("gain", *_OVERRIDES[scheme], "settling_time")
    if unknown := set(overrides) - set(known):
        raise InputError(
            f"The {scheme} scheme has no setting {listing(unknown)}; it has maximize, amplitude, "
            f"frequencies, dither, {listing(known)}."
        )


def _sinusoids(peak: Floats, frequencies: ArrayLike | None, delays: Floats, scheme: str) -> Dither:
    if frequencies is None:
        # Below 2π/3 a step, no sum of two sampled frequencies aliases onto a third.
        fastest = 2.0 if scheme == "sampled" else _PLANT / (delays.max() or _PLANT)
        frequencies = sinusoids.frequencies(peak.size, highest=fastest)
    if np.size(frequencies) != peak.size:
        raise InputError(f"There are {np.size(frequencies)} frequencies for {peak.size} inputs.")
    omega = np.reshape(frequencies, peak.shape)
    return sinusoids.Sinusoids(peak, omega, phase=np.arctan(omega * delays))


def _time_scales(scheme: str, network: Network | None, dither: Dither) -> dict[str, Setting]:
    alone = network is None or network.agents == 1
    if network is not None:
        network.require_connected("D-SPA")
    if scheme == "sampled":
        rate = 0.0 if alone else require_network(network).mixing_rate
        if rate > 1 - 1e-12:
            raise InputError(f"Averaging on {network!r} never settles; use Metropolis weights.")
        # A round shrinks disagreement by that rate; each step must leave little of it.
        return {"rounds": math.ceil(math.log(0.003) / math.log(max(rate, 1e-3)))}
    settings: dict[str, Setting] = {"consensus_gain": np.inf}
    if network is not None and not alone:
        # An edge has power at all frequencies, so the bias falls as 1/β, and not as 1/β².
        margin = _CONSENSUS if isinstance(dither, sinusoids.Sinusoids) else _CONSENSUS**2
        settings["consensus_gain"] = (
            margin * dither.spectrum.highest / network.algebraic_connectivity
        )
    if scheme == "high-order":
        corner = min(np.pi / dither.period, dither.spectrum.lowest / 20)
        settings.update(low_pass=corner, high_pass=corner)
    return settings


def _gain(
    scheme: str,
    dither: Dither,
    estimate: CurvatureEstimate,
    transient: float,
    agents: int,
    settings: dict[str, Setting],
    shape: tuple[int, ...],
) -> dict[str, Setting]:
    """On average θ' = −α · power · (the gradient of the sum) / agents."""
    power = dither.spectrum.mean_square * dither.amplitude.ravel() ** 2
    response = power * estimate.curvature / agents
    rate = _RATE / dither.period
    if "low_pass" in settings:
        rate = min(rate, _RATE * filters.corners(settings["low_pass"]).min() / np.pi)
    if settings.get("consensus_gain", settings.get("rounds")) == 0:
        rate /= agents  # an agent on its own demodulates its measurement, not the mean
    gain = np.divide(rate / estimate.steepest, response, out=np.zeros(power.size), where=power > 0)
    if scheme == "basic":
        # Unfiltered, the improvement itself drives a ripple of α · a · y / ω: keep it below a.
        ripple = gain.max() * estimate.improvement / agents / dither.spectrum.lowest
        gain /= max(ripple, 1.0)
    if "gain" in settings:
        gain = per_entry(settings["gain"], shape, "gain", sign="non-negative").ravel()
    rates = (gain * response)[gain * response > 0]
    slowest = min(rates.min(initial=np.inf), rate)
    periods = math.ceil(max(_DECAYS / estimate.flattest, transient) / slowest / dither.period) + 2
    if periods > _MOST_PERIODS and "settling_time" not in settings:
        warn(
            f"The scheme will need about {periods:,} dither periods: the way is long, or the "
            "plant far steeper in some places than in others. Start closer, or narrow the bounds.",
            RuntimeWarning,
        )
    return {"gain": gain.reshape(shape), "settling_time": periods * dither.period}
