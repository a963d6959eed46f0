"""Whether the parts of a loop are as far apart in speed as averaging assumes."""

from dataclasses import dataclass

import numpy as np

from dynsys.errors import InputError
from dynsys.evaluation.differences import differences
from schemes.analysis.equilibria import equilibrium_of
from schemes.analysis.response import AveragedField
from schemes.consensus.coupling import whole_network
from schemes.experiments.probing import Plant
from schemes.seeking.continuous import ContinuousDSPA, HighOrderDSPA
from schemes.seeking.filters import corners

#: For each part: how many times faster it must be, than what, and the remedy.
_RULES = {
    "plant": (2.0, "the fastest dither", "lower the frequencies, or set the dither's phase"),
    "consensus": (2.0, "the fastest dither", "raise consensus_gain, or add links"),
    "dither": (1.0, "what follows it", "spread the frequencies, or lower the filters or the gain"),
    "filters": (2.0, "the adaptation", "lower the gain"),
}


@dataclass(frozen=True, repr=False)
class TimeScales:
    """The report of `time_scales`; true if no separation is violated.

    Parameters
    ----------
    rates : dict
        For "plant", "consensus", "dither" and "filters": its rate in 1/s, and the rate that it
        must outrun. A part that the loop does not have is left out.
    """

    rates: dict[str, tuple[float, float]]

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
        return "\n".join(rows)


def time_scales(plant: Plant, scheme: ContinuousDSPA) -> TimeScales:
    """Compare the speeds of plant, consensus, dither, filters and adaptation at the equilibrium.

    The plant's rate is that of its slowest pole, the consensus's β λ₂, and the dither's its base
    frequency 2π/period, at which neighbouring signals beat.

    Parameters
    ----------
    plant : System or callable
        A static or stable dynamic plant.
    scheme : BasicDSPA or HighOrderDSPA
        The scheme.
    """
    if not isinstance(scheme, ContinuousDSPA):
        raise InputError(f"time_scales needs a BasicDSPA or a HighOrderDSPA, got {scheme!r:.60}.")
    field, dither = AveragedField(plant, scheme), scheme.dither
    theta, rates = equilibrium_of(field).ravel(), {}
    if (poles := field.response.poles(theta)).size:
        rates["plant"] = (float(-poles.real.max()), dither.spectrum.highest)
    if scheme.law.agents > 1 and scheme.network is not None:
        gap = whole_network(scheme.network).algebraic_connectivity
        rates["consensus"] = (scheme.consensus_gain * gap, dither.spectrum.highest)
    slopes = differences(field, theta, np.maximum(dither.amplitude.ravel() / 20, 1e-9))
    adaptation = float(np.abs(np.linalg.eigvals(scheme.gain.reshape(-1, 1) * slopes)).max())
    base = 2 * np.pi / dither.period
    if isinstance(scheme, HighOrderDSPA):
        both = np.append(corners(scheme.low_pass), corners(scheme.high_pass))
        rates["dither"] = (base, float(both.max(initial=0.0)))
        rates["filters"] = (float(corners(scheme.low_pass).min(initial=np.inf)), adaptation)
    else:
        rates["dither"] = (base, 4 * adaptation)
    return TimeScales(rates)
