"""Whether the parts of a loop are as far apart in speed as averaging assumes."""

from dataclasses import dataclass

import numpy as np

from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.evaluation.differences import differences
from schemes.analysis.equilibria import equilibrium_of
from schemes.analysis.response import AveragedField
from schemes.consensus.limits import ConsensusLaw, delay_margin, largest_gain, longest_period
from schemes.consensus.messages import (
    as_messages,
    interruptions_of,
    mean_connectivity,
    whole_network,
)
from schemes.dithers.sinusoids import Sinusoids
from schemes.experiments.probing import Plant
from schemes.seeking.continuous import ContinuousDSPA, HighOrderDSPA
from schemes.seeking.filters import corners

#: For each part: how many times faster it must be, than what, and the remedy.
_RULES = {
    "plant": (2.0, "what it must follow", "lower the frequencies, or set the dither's phase"),
    "consensus": (2.0, "the fastest dither", "raise consensus_gain, or add links"),
    "links": (2.0, "the fastest dither", "lower the frequencies, or add links"),
    "dither": (1.0, "what follows it", "spread the frequencies, or lower the filters or the gain"),
    "filters": (2.0, "the adaptation", "lower the gain"),
    "messages": (1.0, "the consensus", "lower consensus_gain, or send sooner and more often"),
}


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
            if own < _RULES[name][0] * other * (1 - 1e-9)
        )

    def __bool__(self) -> bool:
        return not self.violated

    def __repr__(self) -> str:
        rows = [f"Time scales: {'separated' if self else 'too slow: ' + ', '.join(self.violated)}"]
        for name, (own, other) in self.rates.items():
            needed, rival, remedy = _RULES[name]
            rows.append(
                f"  {name:<10} {own:9.3g}/s, {own / other if other else np.inf:.3g} times {rival} "
                f"(needs {needed:g}){': ' + remedy if name in self.violated else ''}"
            )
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
    they join the groups into which they split the network.

    Parameters
    ----------
    plant : System, callable or None
        A static or stable dynamic plant. With None, only the messages are judged.
    scheme : BasicDSPA, HighOrderDSPA, or any consensus scheme or flow
        The scheme.
    """
    law = getattr(scheme, "law", None)
    if isinstance(scheme, ContinuousDSPA):
        rates = {} if plant is None else _seeking_rates(plant, scheme)
        if scheme.network is None or scheme.law.agents == 1:
            return TimeScales(rates)
        return _with_messages(rates, ConsensusLaw(scheme.network, scheme.consensus_gain))
    if not isinstance(law, ConsensusLaw):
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


def _seeking_rates(plant: Plant, scheme: ContinuousDSPA) -> dict[str, tuple[float, float]]:
    field, dither = AveragedField(plant, scheme), scheme.dither
    theta, rates = equilibrium_of(field).ravel(), {}
    slopes = differences(field, theta, np.maximum(dither.amplitude.ravel() / 20, 1e-9))
    adaptation = float(np.abs(np.linalg.eigvals(scheme.gain.reshape(-1, 1) * slopes)).max())
    if (poles := field.response.poles(theta)).size:
        compensated = isinstance(dither, Sinusoids) and dither.phase.all()
        rival = adaptation if compensated else dither.spectrum.highest
        rates["plant"] = (float(-poles.real.max()), rival)
    if scheme.law.agents > 1 and scheme.network is not None:
        gap = mean_connectivity(scheme.network)
        rates["consensus"] = (scheme.consensus_gain * gap, dither.spectrum.highest)
        if (cut := interruptions_of(scheme.network)).share and scheme.consensus_gain:
            rates["links"] = (1 / (cut.seconds * cut.share**0.5), dither.spectrum.highest)
    base = 2 * np.pi / dither.period
    if isinstance(scheme, HighOrderDSPA):
        both = np.append(corners(scheme.low_pass), corners(scheme.high_pass))
        rates["dither"] = (base, float(both.max(initial=0.0)))
        rates["filters"] = (float(corners(scheme.low_pass).min(initial=np.inf)), adaptation)
    else:
        rates["dither"] = (base, 4 * adaptation)
    return rates
