"""Whether the parts of a loop are as far apart in speed as averaging assumes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynsys.arguments import Phasors
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.signal import Signal
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.evaluation.differences import differences
from dynsys.evaluation.plan import Plan
from schemes.analysis.equilibria import consensus_gain_of, equilibrium_of
from schemes.analysis.response import STEPS_IN_AMPLITUDE, AveragedField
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
        For "plant", "consensus", "links", "dither", "filters" and "messages": its rate in 1/s, and
        the rate that it must outrun. A part that the loop does not have is left out.
    delay_margin, longest_period : float, optional
        The message delay, or else the period, at which consensus turns unstable, in seconds.
    """

    rates: dict[str, tuple[float, float]]
    delay_margin: float = np.inf
    longest_period: float = np.inf

    @property
    def violated(self) -> tuple[str, ...]:
        """The parts that are too slow."""
        return tuple(
            name
            for name, (own, other) in self.rates.items()
            if own < _SEPARATIONS[name].factor * other * (1 - 1e-9)
        )

    def __bool__(self) -> bool:
        return not self.violated

    def __repr__(self) -> str:
        rows = [f"Time scales: {'separated' if self else 'too slow: ' + ', '.join(self.violated)}"]
        for name, (own, other) in self.rates.items():
            needed = _SEPARATIONS[name]
            ratio = own / other if other else np.inf
            row = (
                f"  {name:<10} {own:9.3g}/s, {ratio:.3g} times {needed.than} "
                f"(needs {needed.factor:g})"
            )
            rows.append(f"{row}: {needed.remedy}" if name in self.violated else row)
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
    in its ``adaptation`` count as filters.

    Parameters
    ----------
    plant : System, callable or None
        A static or stable dynamic plant. With None, only the messages are judged.
    scheme : ContinuousDSPA, or any consensus scheme or flow
        The scheme. `dynsys.Equations` serve if a value that they send has a term ``−β L x``.
    """
    if isinstance(scheme, Seeker) and (gain := consensus_gain_of(scheme)) is not None:
        consensus = None
        if scheme.network is not None and scheme.law.agents > 1:
            consensus = ConsensusLaw(scheme.network, gain)
        rates = {} if plant is None else _seeking_rates(plant, scheme, consensus)
        return TimeScales(rates) if consensus is None else _with_messages(rates, consensus)
    if (law := law_of(scheme)) is None:
        raise InputError(
            "time_scales needs a continuous D-SPA, a consensus scheme or a flow, "
            f"got {scheme!r:.60}."
        )
    return _with_messages({}, law)


def _with_messages(rates: dict[str, tuple[float, float]], law: ConsensusLaw) -> TimeScales:
    network = whole_network(law.network)
    if (largest := largest_gain(as_messages(law.network))) < np.inf:
        radius = network.laplacian_radius
        rates = {**rates, "messages": (largest * radius, law.gain * radius)}
    return TimeScales(rates, delay_margin(network, law.gain), longest_period(network, law.gain))


def _seeking_rates(
    plant: Plant, scheme: Seeker, consensus: ConsensusLaw | None
) -> dict[str, tuple[float, float]]:
    field, dither = AveragedField(plant, scheme), scheme.dither
    theta = equilibrium_of(field).ravel()
    steps = np.maximum(dither.amplitude.ravel() / STEPS_IN_AMPLITUDE, 1e-9)
    slopes = differences(field, theta, steps)
    adaptation = float(np.abs(np.linalg.eigvals(scheme.gain.reshape(-1, 1) * slopes)).max())
    highest, base_frequency = dither.spectrum.highest, 2 * np.pi / dither.period

    rates = {}
    if (poles := field.response.poles(theta)).size:
        lag_is_compensated = isinstance(dither, Sinusoids) and dither.phase.all()
        rates["plant"] = (float(-poles.real.max()), adaptation if lag_is_compensated else highest)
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
