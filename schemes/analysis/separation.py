"""Whether the parts of a loop are as far apart in speed as averaging assumes."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Floats, Phasors
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.signal import Signal
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.evaluation.plan import Plan
from schemes.analysis.equilibria import consensus_gain_of, equilibrium_of
from schemes.analysis.real_loop import described, growth_rate
from schemes.analysis.response import AveragedField
from schemes.consensus.inferred_law import law_of
from schemes.consensus.limits import ConsensusLaw, delay_margin, largest_gain, longest_period
from schemes.consensus.messages import (
    as_messages,
    interruptions_of,
    mean_connectivity,
    whole_network,
)
from schemes.dithers.sinusoids import Sinusoids
from schemes.experiments.probing import Plant
from schemes.seeking.base import DSPA, Seeker
from schemes.seeking.filters import Filters, corners


class _Separation(NamedTuple):
    """One part must be ``factor`` times as fast as ``than``. The factors are rules of thumb."""

    factor: float
    than: str
    remedy: str


_SEPARATIONS = {
    "plant": _Separation(
        2.0, "what it must follow", "lower the frequencies, or set the dither's phase"
    ),
    "consensus": _Separation(2.0, "the fastest dither", "raise consensus_gain, or add links"),
    "links": _Separation(2.0, "the fastest dither", "lower the frequencies, or add links"),
    "dither": _Separation(
        1.0, "what follows it", "spread the frequencies, or lower the filters or the gain"
    ),
    "filters": _Separation(2.0, "the adaptation", "lower the gain"),
    "delay": _Separation(1.0, "the adaptation", "lower the gain"),
    "messages": _Separation(
        1.0, "the consensus", "lower consensus_gain, or send sooner and more often"
    ),
}
#: Without a low-pass filter, how much slower than the dither's base frequency θ must adapt.
_UNFILTERED_MARGIN = 4


@dataclass(frozen=True, repr=False)
class TimeScales:
    """The report of `time_scales`; true if no separation is violated.

    Parameters
    ----------
    rates : dict
        For "plant", "consensus", "links", "dither", "filters", "delay" and "messages": its rate in
        1/s, and the rate that it must outrun. A part that the loop does not have is left out.
    delay_margin, longest_period : float, optional
        The message delay, or else the period, at which consensus turns unstable, in seconds.
    growth_rate : float, optional
        Of a seeking loop whose parts are separated: the real part of its rightmost exponent, in
        1/s, with the dither and the delays exact. It is infinite if a run overflows, and None if
        the loop has no steady state or is too costly to analyse.
    """

    rates: dict[str, tuple[float, float]]
    delay_margin: float = np.inf
    longest_period: float = np.inf
    growth_rate: float | None = None

    @property
    def violated(self) -> tuple[str, ...]:
        """The parts that are too slow; or "loop", if none is and yet the loop is unstable."""
        if self.growth_rate is not None and self.growth_rate > 0:
            return ("loop",)
        return tuple(
            name
            for name, (own, other) in self.rates.items()
            if own < _SEPARATIONS[name].factor * other * (1 - 1e-9)
        )

    def __bool__(self) -> bool:
        return not self.violated

    def __repr__(self) -> str:
        rows = [f"Time scales: {'separated' if self else 'too slow: ' + ', '.join(self.violated)}"]
        if self.growth_rate is not None and self.growth_rate > 0:
            rows = [f"Time scales: unstable, since {described(self.growth_rate)}. Lower the gain."]
        for name, (own, other) in self.rates.items():
            needed = _SEPARATIONS[name]
            ratio = own / other if other else np.inf
            row = (
                f"  {name:<10} {own:9.3g}/s, {ratio:.3g} times {needed.than} "
                f"(needs {needed.factor:g})"
            )
            rows.append(f"{row}: {needed.remedy}" if name in self.violated else row)
        if self.growth_rate is not None and self.growth_rate < 0:
            rows.append(f"  The real loop is stable; it settles at {-self.growth_rate:.3g}/s.")
        elif self and self.growth_rate is None and "dither" in self.rates:
            rows.append("  This is not confirmed on the real loop; simulate that.")
        if self.delay_margin < np.inf:
            rows.append(
                f"  The consensus term stands a message delay of {self.delay_margin:.3g} s, or a "
                f"period of {self.longest_period:.3g} s."
            )
        return "\n".join(rows)


def time_scales(plant: Plant | None, scheme: System) -> TimeScales:
    """Compare the speeds of plant, consensus, dither, filters and adaptation at the equilibrium.

    The plant's rate is that of its slowest pole. It must follow the fastest dither, or only the
    adaptation if the dither's phase allows for its lag. The consensus's rate is β λ₂, and the
    dither's its base frequency 2π/period, at which neighbouring signals beat. That of `Messages` is
    the greatest β λ_max that they can carry, and that of links which keep switching is how soon
    they join the groups into which they split the network. The states that a law of your own puts
    in its ``adaptation`` count as filters. The rate of the plant's delay is 1/τ.

    These margins are no proof. So if they all hold, the real loop's exponents are found too, where
    that takes no more than a few seconds.

    Parameters
    ----------
    plant : System, callable or None
        A static or stable dynamic plant. With None, only the messages are judged.
    scheme : ContinuousDSPA, or any consensus scheme or flow
        The scheme. `dynsys.Equations` serve if a value that they send has a term ``−β L x``.
    """
    if isinstance(scheme, Seeker) and consensus_gain_of(scheme) is not None:
        if plant is None:
            return _for_scheme({}, scheme)
        field = AveragedField(plant, scheme)
        theta = equilibrium_of(field)
        report = separations(field, theta)
        if not report:
            return report
        growth = growth_rate(plant, scheme)
        if growth is None and (averaged := _free_growth(field, theta)) > 0:
            growth = averaged
        return replace(report, growth_rate=growth)
    if (law := law_of(scheme)) is None:
        raise InputError(
            "time_scales needs a continuous D-SPA, a consensus scheme or a flow, "
            f"got {scheme!r:.60}."
        )
    return _with_messages({}, law)


def separations(field: AveragedField, theta: Floats) -> TimeScales:
    """The margins alone, at an equilibrium. Of a sampled law, only the dither's is known."""
    scheme, adaptation = field.scheme, float(np.abs(field.rates(theta)).max())
    if consensus_gain_of(scheme) is None:
        base_frequency = 2 * np.pi / scheme.dither.period
        return TimeScales({"dither": (base_frequency, _UNFILTERED_MARGIN * adaptation)})
    return _for_scheme(_seeking_rates(field, theta.ravel(), adaptation), scheme)


def _free_growth(field: AveragedField, theta: Floats) -> float:
    """Of the averaged loop without its filters; zero if a bound may hold it."""
    lower, upper = field.scheme.law.theta_bounds
    if np.isclose(theta, lower).any() or np.isclose(theta, upper).any():
        return 0.0
    rates = field.rates(theta)
    return float(np.where(rates.real > 1e-6 * np.abs(rates).max(), rates.real, 0.0).max())


def _consensus_of(scheme: Seeker) -> ConsensusLaw | None:
    if scheme.network is None or scheme.law.agents == 1:
        return None
    return ConsensusLaw(scheme.network, scheme.settings["consensus_gain"])


def _for_scheme(rates: dict[str, tuple[float, float]], scheme: Seeker) -> TimeScales:
    consensus = _consensus_of(scheme)
    return TimeScales(rates) if consensus is None else _with_messages(rates, consensus)


def _with_messages(rates: dict[str, tuple[float, float]], law: ConsensusLaw) -> TimeScales:
    network = whole_network(law.network)
    if (largest := largest_gain(as_messages(law.network))) < np.inf:
        radius = network.laplacian_radius
        rates = {**rates, "messages": (largest * radius, law.gain * radius)}
    return TimeScales(rates, delay_margin(network, law.gain), longest_period(network, law.gain))


def _seeking_rates(
    field: AveragedField, theta: Floats, adaptation: float
) -> dict[str, tuple[float, float]]:
    scheme, dither, consensus = field.scheme, field.scheme.dither, _consensus_of(field.scheme)
    highest, base_frequency = dither.spectrum.highest, 2 * np.pi / dither.period

    rates = {}
    if (poles := field.response.poles(theta)).size:
        lag_is_compensated = isinstance(dither, Sinusoids) and dither.phase.all()
        rates["plant"] = (float(-poles.real.max()), adaptation if lag_is_compensated else highest)
    if dead_time := float(field.dead_times.max()):
        rates["delay"] = (1 / dead_time, adaptation)
    if consensus is not None:
        rates["consensus"] = (consensus.gain * mean_connectivity(consensus.network), highest)
        splits = interruptions_of(consensus.network)
        if splits.share and consensus.gain:
            rates["links"] = (1 / (splits.seconds * splits.share**0.5), highest)

    filters = Filters.among(scheme.settings)
    fastest = [float(corners(each).max(initial=0.0)) for each in filters if each is not None]
    if filters.low_pass is None:
        rates["dither"] = (base_frequency, max([_UNFILTERED_MARGIN * adaptation, *fastest]))
        if (own_poles := _poles_before_theta(field.scheme)).size:
            rates["filters"] = (float(-own_poles.real.max()), adaptation)
    else:
        rates["dither"] = (base_frequency, max(fastest))
        rates["filters"] = (float(corners(filters.low_pass).min(initial=np.inf)), adaptation)
    return rates


def _poles_before_theta(scheme: DSPA) -> Phasors:
    """Those of the states that a law puts between the demodulator and θ, such as a momentum."""
    at_rest = Signal("_product", np.zeros(scheme.theta0.shape))
    stages = Diagram([*scheme.adaptation(), at_rest])
    theta = Plan(stages.spec).slices["theta"]
    others = np.delete(np.arange(stages.x0.size), theta)
    slopes = stages.jacobian(0.0, stages.x0).toarray()
    return np.linalg.eigvals(slopes[np.ix_(others, others)]).astype(complex)
