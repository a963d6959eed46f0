"""Where seeking comes to rest, found without simulating the dither."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, optimize

from dynsys.arguments import Floats, as_number, per_entry
from dynsys.errors import InputError, RunError
from schemes.analysis.response import AveragedField, PlantResponse
from schemes.consensus.limits import largest_gain
from schemes.consensus.messages import as_messages, whole_network
from schemes.experiments.probing import Plant, as_plant, input_shape
from schemes.seeking.base import Seeker
from schemes.seeking.scheme import Bounds, checked_bounds
from schemes.survey.request import AMPLITUDE_FRACTION

# As shares of a parameter's scale:
_DIFFERENCE_STEP = 1e-4
_NUDGE = 1e-3  # off a start that may be stationary
_RATE_STEP = 0.01  # over which the field's rate is estimated
_AT_REST = 1e-6  # the most that θ moves while the time doubles
_RUNAWAY = 1e8

# In time constants of the field at the start:
_FIRST_CHECK = 10.0
_LONGEST_TIME = 1e9
_MOST_STEPS = 3000

_MOST_DOUBLINGS = 60  # of the consensus gain
_SHARE_OF_MESSAGE_LIMIT = 0.999  # the highest gain that is tried


def predict_equilibrium(plant: Plant, scheme: Seeker) -> Floats:
    """Return the θ at which a scheme settles on a plant, for a small amplitude and gain.

    For sinusoids, with H(s) = s (sI + βL)⁻¹, F the high-pass filter and G the plant's frequency
    response, it solves Σ_j Re[H_ij(jω_i) F(jω_i) G_ji(jω_i)] = 0 for every i, or rests at a
    bound. Other dithers sum this over their spectrum. Of several equilibria it returns the one
    that the averaged loop reaches from ``theta0``. A switching network counts with all links up.

    Parameters
    ----------
    plant : System or callable
        A static or stable dynamic plant.
    scheme : ContinuousDSPA or SampledDSPA
        The scheme.

    Raises
    ------
    RunError
        If the averaged loop does not come to rest.

    Examples
    --------
    A weak consensus leaves θ between the Nash point 1.2 and the social optimum 1:

    >>> import networkx as nx
    >>> import dynsys, plants, schemes
    >>> game = plants.QuadraticGame([[0.0, 0.25], [0.25, 0.0]], benefit=1.5)
    >>> pair, dither = dynsys.Network(nx.path_graph(2)), schemes.Sinusoids(0.1, [2.0, 3.0])
    >>> scheme = schemes.BasicDSPA(pair, dither, theta0=0.5, gain=1.0, consensus_gain=1.0)
    >>> print(schemes.predict_equilibrium(game, scheme).round(2))
    [1.11 1.17]
    """
    return equilibrium_of(AveragedField(plant, scheme))


def equilibrium_of(field: AveragedField, start: Floats | None = None) -> Floats:
    """The equilibrium of an averaged field, in the shape of θ."""
    scheme = field.scheme
    gain, peak = scheme.law.signed_gain.ravel(), scheme.dither.amplitude.ravel()
    start = scheme.theta0 if start is None else start
    scale = (1 / AMPLITUDE_FRACTION) * peak
    return _follow_to_rest(lambda theta: gain * field(theta), start, scheme.law.theta_bounds, scale)


def consensus_gain_of(scheme: object) -> float | None:
    """β, if this is a seeking law that runs consensus in continuous time."""
    return scheme.settings.get("consensus_gain") if isinstance(scheme, Seeker) else None


def required_consensus_gain(plant: Plant, scheme: Seeker, share: float = 0.99) -> float:
    """Return the least consensus gain at which a scheme captures a share of the attainable gain.

    The share is 0 where the scheme rests without consensus, and 1 where it rests with the exact
    mean. The search doubles β from far below the dither's frequencies until the share is met.

    Parameters
    ----------
    plant : System or callable
        A static or stable dynamic plant.
    scheme : ContinuousDSPA
        The scheme; its own consensus gain does not matter.
    share : float, optional
        Between 0 and 1.
    """
    if consensus_gain_of(scheme) is None or scheme.network is None:
        raise InputError(f"Only a continuous scheme on a network has a consensus gain: {scheme!r}.")
    if not 0 < (share := as_number(share, "share")) < 1:
        raise InputError(f"share must lie between 0 and 1, such as 0.99; got {share:g}.")
    messages = as_messages(scheme.network)
    near = scheme.theta0  # each search starts where the last one ended

    def total(beta: float) -> float:
        """The sum of the measurements where θ rests."""
        nonlocal near
        links = messages.network if beta == np.inf else messages
        field = AveragedField(plant, scheme.replace(network=links, consensus_gain=beta))
        near = equilibrium_of(field, near)
        return float(field.response.steady(near.ravel()).sum())

    best, alone = total(np.inf), total(0.0)
    if abs(best - alone) <= 1e-9 * abs(best):
        return 0.0

    def shortfall(exponent: float) -> float:
        return share - (total(2.0**exponent) - alone) / (best - alone)

    # The search is over log₂ β. It starts where even the fastest mode cannot follow the dither.
    radius = whole_network(scheme.network).laplacian_radius
    highest = np.log2(_SHARE_OF_MESSAGE_LIMIT * largest_gain(messages))
    low = min(math.log2(scheme.dither.spectrum.lowest / radius / 4), highest)
    while shortfall(low) <= 0:
        low -= 4
    for high in np.unique(np.minimum(low + np.arange(1, _MOST_DOUBLINGS), highest)):
        if shortfall(high) <= 0:
            return float(2.0 ** optimize.brentq(shortfall, high - 1, high, xtol=1e-4))
    which = " that these messages can carry" if highest < np.inf else ""
    raise RunError(
        f"No consensus gain{which} captures {share:.10g} of the gain; ask for a lower share."
    )


def nash_equilibrium(
    plant: Plant, *, theta0: ArrayLike, bounds: Bounds = None, maximize: bool = False
) -> Floats:
    """Return the input at which no agent can improve its own measurement by a small move.

    Parameters
    ----------
    plant : System or callable
        A plant with one measurement per agent. A dynamic one is taken at rest.
    theta0 : float or array_like
        Where the search starts. For a bare function, give its whole shape.
    bounds : (lower, upper), optional
        The limits of the input.
    maximize : bool, optional
        Whether the agents want large measurements.
    """

    def own_slopes(slopes: Floats) -> Floats:
        agents, entries = len(slopes), np.arange(slopes.shape[1])
        if entries.size % agents:
            raise InputError(f"{entries.size} inputs cannot be shared among {agents} agents.")
        return slopes[entries // (entries.size // agents), entries]

    return _stationary(plant, theta0, bounds, maximize, own_slopes)


def social_optimum(
    plant: Plant, *, theta0: ArrayLike, bounds: Bounds = None, maximize: bool = False
) -> Floats:
    """Return the input at which the sum of the measurements is locally best.

    Parameters
    ----------
    plant, theta0, bounds, maximize
        As for `nash_equilibrium`.
    """
    return _stationary(plant, theta0, bounds, maximize, lambda slopes: slopes.sum(axis=0))


def _stationary(
    plant: Plant,
    theta0: ArrayLike,
    bounds: Bounds,
    maximize: bool,
    gradient: Callable[[Floats], Floats],
) -> Floats:
    """Where a gradient, which is made from the slopes ∂z/∂u, leads from a start."""
    if as_plant(plant) is None and not np.ndim(theta0):
        raise InputError("A bare function does not tell its size; give theta0 for every input.")
    start = per_entry(theta0, input_shape(plant, theta0, 1), "theta0")
    lower, upper = checked_bounds(bounds, start)
    scale = np.where(np.isfinite(upper - lower), upper - lower, np.maximum(np.abs(start), 1.0))
    response = PlantResponse(plant, start, _DIFFERENCE_STEP * np.where(scale, scale, 1.0))
    gain = (1.0 if maximize else -1.0) * scale.ravel() ** 2
    # The start may itself be stationary, and the worst point there is.
    start = _perturbed(start, upper, _NUDGE * scale)
    return _follow_to_rest(
        lambda u: gain * gradient(response.slopes(u)), start, (lower, upper), scale
    )


def _follow_to_rest(
    field: Callable[[Floats], Floats], start: Floats, limits: tuple[Floats, Floats], scale: Floats
) -> Floats:
    """Follow θ' = clip(θ + field(θ) / rate) − θ until it rests, with θ in units of ``scale``."""
    scale = np.where(scale, scale, 1.0).ravel()
    lower, upper = limits[0].ravel() / scale, limits[1].ravel() / scale
    first = (start.ravel() / scale).clip(lower, upper)

    def scaled_field(at: Floats) -> Floats:
        return field(at * scale) / scale

    moved = _perturbed(first, upper, _RATE_STEP).clip(lower, upper)
    here = scaled_field(first)
    change = np.abs(scaled_field(moved) - here).max() / (np.abs(moved - first).max() or np.inf)
    rate = max(change, np.abs(here).max()) or 1.0

    def drift(t: float, at: Floats) -> Floats:
        inside = at.clip(lower, upper)
        return np.asarray((inside + scaled_field(inside) / rate).clip(lower, upper) - at)

    # Only the end matters, so the way there need not be accurate.
    solver = integrate.LSODA(drift, 0.0, first, _LONGEST_TIME, rtol=1e-4, atol=1e-7)
    last_checked, next_check = first, _FIRST_CHECK
    for _ in range(_MOST_STEPS):
        solver.step()
        if solver.status == "failed" or not np.abs(solver.y - first).max() < _RUNAWAY:
            break
        if solver.t >= next_check or solver.status == "finished":
            moved_since = np.abs(solver.y - last_checked)
            if (moved_since <= _AT_REST * np.maximum(np.abs(solver.y), 1.0)).all():
                return np.asarray(solver.y.clip(lower, upper) * scale).reshape(start.shape)
            if solver.status == "finished":
                break
            last_checked, next_check = solver.y.copy(), 2 * solver.t
    raise RunError(
        "θ does not come to rest: it runs away or circles. Check maximize=, or give bounds."
    )


def _perturbed(point: Floats, upper: Floats, size: Floats | float) -> Floats:
    """A point nearby, below the upper bounds. Equal moves of two entries could cancel."""
    uneven = np.random.default_rng(0).uniform(0.5, 1, point.shape)
    return np.asarray(point + size * uneven * np.where(point + size > upper, -1.0, 1.0))
