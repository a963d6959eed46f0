"""`tune`: from probes of a plant to a scheme. docs/tuning.md gives the rules in words."""

import math
from collections.abc import Callable
from typing import Literal, Required, TypeAlias, TypedDict, Unpack, overload

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, frozen, per_entry
from dynsys.durations import duration
from dynsys.errors import warn
from dynsys.network.network import Network
from schemes.consensus.messages import Topology
from schemes.dithers.base import Dither
from schemes.experiments.bench import DynamicBench, bench_for
from schemes.experiments.probing import Plant, as_plant, input_shape, measured, static_map
from schemes.seeking import filters
from schemes.seeking.base import with_tuning
from schemes.seeking.continuous import BasicDSPA, HighOrderDSPA
from schemes.seeking.law import Bounds
from schemes.seeking.newton import NewtonSeeking
from schemes.seeking.record import Tuning
from schemes.seeking.sampled import SampledDSPA
from schemes.seeking.scheme import Setting
from schemes.tuning.curvature import survey_by_parameter
from schemes.tuning.detailed import detailed_survey
from schemes.tuning.probes import Probes
from schemes.tuning.request import Request, checked_request, wants_nash
from schemes.tuning.response import sinusoids
from schemes.tuning.search import Search
from schemes.tuning.sizing import Design
from schemes.tuning.slopes import STEP, too_coarse
from schemes.tuning.survey import Survey

Scheme: TypeAlias = HighOrderDSPA | BasicDSPA | SampledDSPA | NewtonSeeking
SCHEMES: dict[str, Callable[..., Scheme]] = {
    "high-order": HighOrderDSPA,
    "basic": BasicDSPA,
    "sampled": SampledDSPA,
    "newton": NewtonSeeking,
}

_MOST_PERIODS = 20_000  # beyond these a simulation takes minutes


class _Settings(TypedDict, total=False):
    theta0: Required[ArrayLike]
    bounds: Bounds
    maximize: bool
    amplitude: ArrayLike | None
    frequencies: ArrayLike | None
    dither: Dither | None
    accuracy: ArrayLike | None
    gain: ArrayLike
    consensus_gain: float
    low_pass: filters.Filter
    high_pass: filters.Filter
    rounds: int
    period: float | None
    hessian: ArrayLike
    hessian_rate: float
    warm_up: float
    largest_move: float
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
@overload
def tune(
    plant: Plant,
    network: Topology | None,
    *,
    scheme: Literal["newton"],
    **settings: Unpack[_Settings],
) -> NewtonSeeking: ...
def tune(
    plant: Plant,
    network: Topology | None,
    *,
    theta0: ArrayLike,
    bounds: Bounds = None,
    maximize: bool = False,
    scheme: Literal["high-order", "basic", "sampled", "newton"] = "high-order",
    amplitude: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    dither: Dither | None = None,
    accuracy: ArrayLike | None = None,
    **overrides: Setting,
) -> Scheme:
    """Return a seeking scheme with every setting chosen for this plant and network.

    This is a design step on a simulator. It applies inputs within the bounds and reads the
    measurements, until it has found the optimum, the noise, and the plant's response to the dither.
    On a real plant that would take longer than the seeking. ``print(scheme)`` shows the choices
    and their cost. What you override is kept, and the rest is fitted to it.

    Parameters
    ----------
    plant : System or callable
        A static or stable dynamic plant with one measurement per agent, in any unit.
    network : Network, Switching, Messages or None
        Who talks to whom; None for a single agent, or for a game without consensus.
    theta0 : float or array_like
        The start, for all parameters or for each.
    bounds : (lower, upper), optional
        The limits of the plant's input. They also give its scale, which is otherwise taken to be
        80 amplitudes if those are given, else the larger of |theta0| and 1.
    maximize : bool, optional
        Seek the greatest sum of the measurements, and not the least.
    scheme : {"high-order", "basic", "sampled", "newton"}, optional
        Which to build.
    amplitude, frequencies : array_like, optional
        Those of the sinusoids.
    dither : Dither, optional
        A whole dither, in place of those two.
    accuracy : float or array_like, optional
        How close to the optimum θ should end, in its own unit; by default 1% of the scale.
    **overrides
        Any other setting of the scheme, such as ``gain``, ``consensus_gain``, ``low_pass``,
        ``high_pass``, ``rounds``, ``period`` or ``settling_time``. With ``consensus_gain=0`` or
        ``rounds=0``, each agent is tuned on its own measurement.

    Returns
    -------
    HighOrderDSPA, BasicDSPA, SampledDSPA or NewtonSeeking
        Its ``settling_time`` estimates how long it needs, and ``tuning`` holds the cost.
    """
    if network is None and wants_nash(overrides):
        network = _players(plant, theta0)
    given = theta0, bounds, maximize, amplitude, frequencies, dither, accuracy
    request = checked_request(plant, network, scheme, *given, overrides)
    move = request.inward(request.start, STEP * request.scale)
    bench = bench_for(plant, request.start.reshape(request.shape), move, request.period)
    probes = Probes(bench, request)
    _warn_of_plant(request, probes)
    survey = detailed_survey(probes) if request.is_detailed else survey_by_parameter(probes)
    search = Search(request, survey, probes)
    design = search.run()

    settings = _settings(request, survey, search, design) | design.conditions.settings
    _warn_of_design(request, design)
    response = design.conditions.response
    if dither is None:
        omega = design.conditions.dither.spectrum.lines().frequencies.reshape(request.shape)
        dither = sinusoids(design.axes, omega, response.phase.reshape(request.shape))
    start = request.start.reshape(request.shape)
    built = SCHEMES[scheme](
        *([] if scheme == "newton" else [network]),
        *[dither],
        theta0=start,
        bounds=bounds,
        maximize=maximize,
        **settings,
    )
    last = survey.probes.bench
    tuning = Tuning(
        bench.ledger.probes,
        bench.ledger.seconds,
        last.hold if isinstance(last, DynamicBench) else None,
        frozen(request.accuracy.reshape(request.shape)),
        float(survey.probes.noise.max()),
        frozen(response.gain.reshape(request.shape)),
    )
    return with_tuning(built, tuning)


def _players(plant: Plant, theta0: ArrayLike) -> Network | None:
    """An agent for each measurement, and no link."""
    if (system := as_plant(plant)) is not None:
        agents = math.prod(system.outputs[measured(system)])
    else:
        shape = input_shape(plant, theta0, 1)
        agents = static_map(plant, shape)(0.0, per_entry(theta0, shape, "theta0")).size
    return Network(nx.empty_graph(agents)) if agents > 1 else None


def _settings(
    request: Request, survey: Survey, search: Search, design: Design
) -> dict[str, Setting]:
    """The gain and the times, which are in seconds unless the scheme counts steps."""
    seconds = search.unit if request.period else 1.0
    settings: dict[str, Setting] = {"gain": design.gain.reshape(request.shape)}
    warm_up = 0.0
    if request.scheme != "basic" and (request.period or request.scheme != "sampled"):
        warm_up = request.overrides.get("warm_up", _warm_up(request, search.start_up, design))
        settings["warm_up"] = warm_up
    settings["settling_time"] = design.settling_time * seconds + warm_up
    if request.scheme == "sampled":
        settings["largest_move"] = design.largest_move
    if request.scheme == "newton":
        assert survey.hessian is not None
        hessian = request.sign * survey.hessian * design.conditions.response.gain.mean()
        settings.update(gain=design.rate, hessian=hessian, hessian_rate=design.rate)
    return settings


def _warm_up(request: Request, start_up: tuple[Floats, Floats], design: Design) -> float:
    """Until the plant's own start no longer moves θ by an amplitude."""
    (times, distances), settings = start_up, design.conditions.settings
    kicks = distances * design.gain.max() / (1 if request.is_game else request.agents)
    if request.scheme != "sampled":
        kicks = kicks / design.conditions.dither.spectrum.lowest
    if request.scheme == "newton":  # the Hessian is the more easily disturbed
        kicks = 10 * kicks
    if kicks.max() <= 1:
        return 0.0
    plant = float(times[kicks > 1][-1] + times[1])
    if request.period:
        return plant + 2 * request.period
    corner = filters.corners(settings.get("high_pass", settings["low_pass"])).min()
    return plant + (math.log(kicks.max()) + 1) / float(corner)


def _warn_of_plant(request: Request, probes: Probes) -> None:
    if probes.is_random and request.scheme != "sampled":
        warn(
            "The plant gives a new value at each call, which error control cannot integrate. Add "
            'its noise with plants.Noisy, or use scheme="sampled".',
            RuntimeWarning,
        )
    unbounded = np.isinf(request.upper - request.lower).any()
    if request.amplitude is None and unbounded and too_coarse(probes):
        warn(
            "The plant varies on a far finer scale than tune assumes without bounds. Give bounds, "
            "or an amplitude.",
            RuntimeWarning,
        )


def _warn_of_design(request: Request, design: Design) -> None:
    periods = design.settling_time / design.conditions.dither.period
    if periods > _MOST_PERIODS and "settling_time" not in request.overrides:
        cause = (
            "the way is long, or the plant far steeper in some places or directions than in "
            "others. Start closer, or narrow the bounds"
        )
        if design.deviation > 0.3:
            cause = "the noise is large. Give a coarser accuracy=, or a larger amplitude"
        time = "" if request.scheme == "sampled" else f", or {duration(design.settling_time)}"
        warn(
            f"The scheme will need about {periods:,.0f} dither periods{time}: {cause}.",
            RuntimeWarning,
        )
    if design.error > 1.5:
        causes = {
            "noise; lower the gain": 2 * design.deviation,
            "the drift of the optimum; allow a faster or larger dither": design.tracking_error,
            "the threshold on the messages; lower it": design.message_error,
        }
        warn(
            f"θ may miss the optimum by up to {design.error:.2g} times the accuracy, mostly from "
            f"{max(causes, key=causes.__getitem__)}.",
            RuntimeWarning,
        )
