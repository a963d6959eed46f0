"""`tune`: from probes of a plant to a scheme. docs/tuning.md gives the rules in words."""

from typing import Literal, Required, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from dynsys.arguments import frozen, listing
from dynsys.durations import duration
from dynsys.errors import InputError, warn
from schemes.consensus.messages import Topology
from schemes.dithers.base import Dither
from schemes.experiments.bench import DynamicBench, bench_for
from schemes.experiments.probing import Plant
from schemes.seeking import filters
from schemes.seeking.aliases import resolve_law
from schemes.seeking.base import Seeker, SeekerT, Tuning, with_tuning
from schemes.seeking.continuous import BasicDSPA, HighOrderDSPA
from schemes.seeking.newton import NewtonSeeking
from schemes.seeking.rules.base import TuningRules
from schemes.seeking.rules.design import Design
from schemes.seeking.sampled import SampledDSPA
from schemes.seeking.scheme import Bounds, Setting
from schemes.survey.by_parameter import STEP_FRACTION, survey_by_parameter, varies_finely
from schemes.survey.detailed import detailed_survey
from schemes.survey.probes import Probes
from schemes.survey.record import Survey
from schemes.tuning.arguments import required_settings, rules_for
from schemes.tuning.check import checked_settling_time
from schemes.tuning.search import Search

_MOST_PERIODS = 20_000  # beyond these a simulation takes minutes
#: Accuracies. The noise limit holds the deviation at a third, so from here on it set the gain.
_NOISE_LIMITED_DEVIATION = 0.3
_NOTABLE_ERROR = 1.5  # accuracies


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
@overload
def tune(
    plant: Plant,
    network: Topology | None,
    *,
    scheme: type[SeekerT],
    theta0: ArrayLike,
    **settings: Setting,
) -> SeekerT: ...
def tune(
    plant: Plant,
    network: Topology | None,
    *,
    theta0: ArrayLike,
    bounds: Bounds = None,
    maximize: bool = False,
    scheme: str | type[Seeker] = "high-order",
    amplitude: ArrayLike | None = None,
    frequencies: ArrayLike | None = None,
    dither: Dither | None = None,
    accuracy: ArrayLike | None = None,
    **overrides: Setting,
) -> Seeker:
    """Return a seeking scheme with every setting chosen for this plant and network.

    This is a design step on a simulator. It applies inputs within the bounds and reads the
    measurements, until it has found the optimum, the noise, and the plant's response to the dither.
    On a real plant that would take longer than the seeking. ``print(scheme)`` shows the choices
    and their cost. What you override is kept, and the rest is fitted to it. Where that takes a
    few seconds at most, the loop is then simulated, and ``settling_time`` is lengthened to suit its
    slowest mode.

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
    scheme : class or {"high-order", "basic", "sampled", "newton"}, optional
        The law to build: `HighOrderDSPA`, `BasicDSPA`, `SampledDSPA` or `NewtonSeeking`, for which
        the strings stand; or your own subclass of one of them, or of `ContinuousDSPA`.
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
    ContinuousDSPA, SampledDSPA or NewtonSeeking
        An instance of that law. Its ``settling_time`` estimates how long it needs, and ``tuning``
        holds the cost.

    Examples
    --------
    Two agents find the least sum of their costs, at 1 each, with no setting given:

    >>> import networkx as nx
    >>> import dynsys, plants, schemes
    >>> game = plants.QuadraticGame([[0.0, 0.25], [0.25, 0.0]], benefit=1.5)
    >>> scheme = schemes.tune(game, dynsys.Network(nx.path_graph(2)), theta0=0.0)
    >>> run = dynsys.simulate(dynsys.feedback(game, scheme), scheme.settling_time)
    >>> print(scheme.set_point(run).round(1), scheme.assess(run).settled)
    [1. 1.] True
    """
    chosen = resolve_law(scheme)
    rules = rules_for(
        chosen,
        plant,
        network,
        theta0=theta0,
        bounds=bounds,
        maximize=maximize,
        amplitude=amplitude,
        frequencies=frequencies,
        dither=dither,
        accuracy=accuracy,
        overrides=overrides,
    )
    probes = _probes_at_start(plant, rules)
    _warn_of_plant(chosen.law, probes)
    survey = _survey(rules, probes)
    design = Search(rules, survey, probes).run()
    _warn_of_design(chosen.law, design)
    built = _build(chosen.law, rules, design, bounds=bounds, maximize=maximize)
    if "settling_time" not in overrides and built.settling_time:
        time = checked_settling_time(plant, built, survey.optimum, rules.request.accuracy)
        built = built if time == built.settling_time else built.replace(settling_time=time)
    return with_tuning(built, _record(design))


def _probes_at_start(plant: Plant, rules: TuningRules) -> Probes:
    request = rules.request
    move = request.inward(request.start, STEP_FRACTION * request.scale)
    bench = bench_for(plant, request.start.reshape(request.shape), move, request.period)
    return Probes(bench, request)


def _survey(rules: TuningRules, probes: Probes) -> Survey:
    if not rules.request.is_detailed:
        return survey_by_parameter(probes)
    amplitudes = rules.amplitudes(rules.request)
    return detailed_survey(probes, amplitudes.prefers_rotation if amplitudes.are_free else None)


def _build(
    law: type[Seeker], rules: TuningRules, design: Design, *, bounds: Bounds, maximize: bool
) -> Seeker:
    request, conditions = rules.request, design.conditions
    dither = request.dither
    if dither is None:
        omega = conditions.dither.spectrum.lines().frequencies.reshape(request.shape)
        dither = design.axes.sinusoids(omega, conditions.response.phase.reshape(request.shape))
    settings = {
        "theta0": request.start.reshape(request.shape),
        "bounds": bounds,
        "maximize": maximize,
        **design.settings(),
        **conditions.settings,
    }
    if missing := required_settings(law) - set(settings):
        raise InputError(
            f"{law.__name__} needs {listing(missing)}, which its Rules.adjustable must list. Then "
            "pass it to tune, or choose it in Rules.settings."
        )
    built = rules.build(law, dither, settings)
    if unlisted := sorted(set(settings) - set(built.settings)):
        raise InputError(
            f"{law.__name__}.Rules chooses {listing(unlisted)}, which replace() would lose. List "
            "every setting of the law's own in Rules.adjustable."
        )
    return built


def _record(design: Design) -> Tuning:
    request, probes = design.request, design.survey.probes
    bench = probes.bench
    return Tuning(
        probes=bench.ledger.probes,
        plant_time=bench.ledger.seconds,
        hold=bench.hold if isinstance(bench, DynamicBench) else None,
        accuracy=frozen(request.accuracy.reshape(request.shape)),
        noise=float(probes.noise.max()),
        response=frozen(design.conditions.response.gain.reshape(request.shape)),
    )


def _warn_of_plant(law: type[Seeker], probes: Probes) -> None:
    if probes.is_random and not law.is_sampled:
        warn(
            "The plant gives a new value at each call, which error control cannot integrate. Add "
            'its noise with plants.Noisy, or use scheme="sampled".',
            RuntimeWarning,
        )
    scale_is_guessed = probes.request.amplitude is None and not probes.request.is_bounded.all()
    if scale_is_guessed and varies_finely(probes):
        warn(
            "The plant varies on a far finer scale than tune assumes without bounds. Give bounds, "
            "or an amplitude.",
            RuntimeWarning,
        )


def _warn_of_design(law: type[Seeker], design: Design) -> None:
    periods = design.settling_time / design.conditions.dither.period
    if periods > _MOST_PERIODS and "settling_time" not in design.conditions.settings:
        if design.deviation > _NOISE_LIMITED_DEVIATION:
            cause = "the noise is large. Give a coarser accuracy=, or a larger amplitude"
        else:
            cause = (
                "the way is long, or the plant far steeper in some places or directions than in "
                "others. Start closer, or narrow the bounds"
            )
        time = "" if law.is_sampled else f", or {duration(design.settling_time)}"
        warn(
            f"The scheme will need about {periods:,.0f} dither periods{time}: {cause}.",
            RuntimeWarning,
        )
    if design.error > _NOTABLE_ERROR:
        errors = {
            "noise; lower the gain": design.noise_error,
            "the drift of the optimum; allow a faster or larger dither": design.tracking_error,
            "the threshold on the messages; lower it": design.message_error,
        }
        cause = max(errors, key=lambda name: errors[name])
        warn(
            f"θ may miss the optimum by up to {design.error:.2g} times the accuracy, mostly from "
            f"{cause}.",
            RuntimeWarning,
        )
