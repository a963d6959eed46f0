"""Local D-SPA as a block."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Ints, Outage, as_number, frozen, per_entry
from dynsys.blocks.block import Block
from dynsys.errors import InputError
from dynsys.evaluation.spec import Timekeeping
from dynsys.simulation.trajectory import Trajectory
from schemes.local import law
from schemes.local.influence import (
    Influence,
    Matrix,
    checked_influence,
    colours_of,
    highest_frequency,
    outages_of,
    round_period,
)
from schemes.seeking.assessment import Assessment, Criteria, assess
from schemes.seeking.scheme import ACCURACY_PERCENT, Bounds, Scheme, checked_bounds, require_goal

# The defaults were found by trial.
_AMPLITUDE_FRACTION = 0.1  # of the range
_SAMPLES = 32  # in a period of the fastest dither
_FEWEST_SAMPLES = 8
_SETTLING_PERIODS = 60
_MOST_REMEMBERED = 250_000_000  # numbers, which take 2 GB


class LocalDSPA(Scheme, Block):
    """Seek the best sum of the measurements ``z``, where each input ``u`` moves only a few.

    Agents that move no common measurement share a frequency, so the speed does not depend on their
    number. Each listens only to the measurements that it moves, allows for their delays, and
    normalizes its own step, so the plant is never probed. The dither shrinks to a fifth as θ
    settles, and grows again after a change. A run records ``theta`` and ``amplitude``.

    Parameters
    ----------
    influence : array_like or sparse matrix, shape (measurements, inputs)
        Entry [j, i] is not zero if input i moves measurement j. In a square matrix, the diagonal
        always counts.
    theta0 : float or array_like
        Where to start.
    bounds : (lower, upper), optional
        Of the input, dither included. Their range is the scale of the dither and the steps;
        without them that is 2 max(|θ₀|, 1). An agent with equal bounds stays there, undithered.
    maximize : bool, optional
        By default the sum is minimized.
    delays : float, array_like or sparse matrix, optional
        Entry [j, i] is about how many seconds late that effect is, lags included. A tenth more or
        less does little harm. The diagonal counts too: it is each agent's delay to itself.
    amplitude : float or array_like, optional
        The largest dither; by default a tenth of the range.
    gain : float, optional
        The share of its range that θ moves in one of the first base periods.
    frequency : float, optional
        The highest, in rad/s. By default as high as the delays allow, and at most 1.
    period : float, optional
        The sample period in seconds; by default at most 1/32 of the fastest dither's.
    message_delay, message_period : float, optional
        How late an agent hears from those that it moves, and how often, in seconds. By default at
        once, and at every sample. The steps are slowed to suit.
    link_failures : mapping, optional
        For a pair of agents, the time from which neither hears the other, or (failure, repair).

    Attributes
    ----------
    frequencies : ndarray
        Each agent's, in rad/s.
    base_period : float
        The seconds after which all dithers repeat.
    settling_time : float
        A rule of thumb for how long to run: 60 base periods. Most of the gain comes in 4.

    Examples
    --------
    Each input but the last also costs the next agent u², so its best value is 0.5 and not 1:

    >>> import numpy as np
    >>> import dynsys, plants, schemes
    >>> chain = plants.StaticMap(lambda u: (u - 1) ** 2 + np.append(0, u[:-1]) ** 2, 4)
    >>> scheme = schemes.LocalDSPA(np.eye(4, k=-1), theta0=0.0, bounds=(-2, 2))
    >>> run = dynsys.simulate(dynsys.feedback(chain, scheme), scheme.settling_time)
    >>> print(scheme.set_point(run).round(1))
    [0.5 0.5 0.5 1. ]
    """

    def __init__(
        self,
        influence: Matrix,
        *,
        theta0: ArrayLike,
        bounds: Bounds = None,
        maximize: bool = False,
        delays: "Matrix | None" = None,
        amplitude: ArrayLike | None = None,
        gain: float = 0.2,
        frequency: float | None = None,
        period: float | None = None,
        message_delay: float = 0.0,
        message_period: float | None = None,
        link_failures: Mapping[tuple[int, int], Outage] | None = None,
    ) -> None:
        require_goal(maximize)
        whole = checked_influence(influence, delays)
        measurements, inputs = whole.shape
        self.theta0 = frozen(per_entry(theta0, (inputs,), "theta0"))
        self.maximize = bool(maximize)
        self._bounds = lower, upper = checked_bounds(bounds, self.theta0)
        self._range = np.where(
            np.isfinite(upper - lower), upper - lower, 2 * np.maximum(np.abs(self.theta0), 1.0)
        )
        self._amplitude = _checked_amplitude(amplitude, self._range)
        gain = as_number(gain, "gain", sign="non-negative")

        heard = whole.of(self._amplitude > 0)
        colours = colours_of(heard)
        count = int(colours.max()) + 1
        harmonics = count + np.arange(count)  # within an octave, so none is a sum of two
        frequency, period = _checked_rates(frequency, period, heard)
        window = math.ceil(math.tau * harmonics[-1] / (frequency * period))
        self.base_period = window * period
        self.frequencies = frozen(math.tau * harmonics[colours] / self.base_period)
        # With equal phases, all dithers would peak together. Quadratic ones spread the peaks.
        phases = np.pi * np.arange(count) ** 2 / count

        message_delay = as_number(message_delay, "message_delay", sign="non-negative")
        between = period if message_period is None else message_period
        between = as_number(between, "message_period", sign="positive")
        delay_samples = _whole_samples(message_delay, period)
        samples_between = _whole_samples(between, period)
        # The mean over a window lags by half of it, so a message's lag counts twice.
        time_scale = float(window + 2 * delay_samples + 2 * (samples_between - 1))
        steps = law.Steps(
            gain=gain,
            reach=(gain if maximize else -gain) * self._range,
            amplitude=self._amplitude,
            time_scale=time_scale,
            message_delay=delay_samples,
            message_period=samples_between,
        )
        remembered = window + delay_samples
        self._warm_up = remembered * period
        self.settling_time = _SETTLING_PERIODS * time_scale * period
        if remembered * inputs > _MOST_REMEMBERED:
            raise InputError(
                f"A base period has {window:,} samples, too many to remember for {inputs:,} "
                "inputs. Give a longer period, or a sparser influence."
            )
        self._settings = {
            "influence": whole.matrix(),
            "theta0": self.theta0,
            "bounds": None if bounds is None else (frozen(lower), frozen(upper)),
            "maximize": self.maximize,
            "delays": whole.matrix(whole.delays) if whole.delays.any() else None,
            "amplitude": frozen(self._amplitude),
            "gain": gain,
            "frequency": frequency,
            "period": period,
            "message_delay": message_delay,
            "message_period": message_period,
            "link_failures": link_failures and dict(link_failures),
        }
        outages = outages_of(heard, link_failures or {})
        Block.__init__(
            self,
            "local D-SPA",
            states={
                "theta": self.theta0,
                "amplitude": self._amplitude,
                "_level": np.zeros(measurements),
                "_memory": np.zeros((law.MEMORY_ROWS, inputs)),
                "_ticks": 0.0,
            },
            inputs={"z": measurements},
            outputs={"u": inputs},
            parameters={
                "dithers": law.Dithers(colours, harmonics, phases, window, lower, upper),
                "listening": _listening(heard, self.frequencies, period, window, outages),
                "steps": steps,
            },
            scratch={"waves": (count, 2), "ripple": measurements},
            buffers={"sums": (remembered + 2, inputs)},
            output=law.dither,
            update=[law.demodulate, law.climb],
            period=period,
        )

    def _timekeeping(self) -> Timekeeping:
        return Timekeeping(frequencies=tuple(np.unique(self.frequencies).tolist()))

    def __repr__(self) -> str:
        return (
            f"<LocalDSPA: {self.theta0.size} agents on {np.unique(self.frequencies).size} "
            f"frequencies, base period {self.base_period:g} s>"
        )

    def assess(self, result: Trajectory, *, accuracy: ArrayLike | None = None) -> Assessment:
        """Judge from a run alone whether θ has settled. Printed, it says what to change.

        Parameters
        ----------
        result : Trajectory
            A run of this scheme, recorded over its whole length.
        accuracy : float or array_like, optional
            How far θ may be from its rest, in its own unit; by default 1% of its range.
        """
        tolerance: Floats = ACCURACY_PERCENT * self._range / 100
        if accuracy is not None:
            tolerance = per_entry(accuracy, self.theta0.shape, "accuracy", sign="positive")
        tolerance = np.where(self._amplitude > 0, tolerance, 0.0)
        criteria = Criteria(
            accuracy=tolerance,
            amplitude=self._amplitude,
            bounds=self._bounds,
            period=self.base_period,
            warm_up=self._warm_up,
            sign=-1.0 if self.maximize else 1.0,
        )
        return assess(result, criteria)


def _whole_samples(seconds: float, period: float) -> int:
    """Rounded up, but not for the sake of a rounding error."""
    return math.ceil(seconds / period - 1e-9)


def _checked_amplitude(amplitude: ArrayLike | None, width: Floats) -> Floats:
    if amplitude is None:
        return _AMPLITUDE_FRACTION * width
    given = per_entry(amplitude, width.shape, "amplitude", sign="non-negative")
    given = np.where(width > 0, given, 0.0)
    if (wide := given > width).any():
        raise InputError(
            f"An amplitude of {given[wide][0]:g} is beyond the range of θ, {width[wide][0]:g}."
        )
    return np.asarray(given)


def _checked_rates(
    frequency: float | None, period: float | None, influence: Influence
) -> tuple[float, float]:
    """The highest frequency and the sample period. Either follows from the other."""
    period = None if period is None else as_number(period, "period", sign="positive")
    resolved = math.tau / (_FEWEST_SAMPLES * period) if period else np.inf
    if frequency is None:
        frequency = min(highest_frequency(influence), resolved / 2)
    frequency = as_number(frequency, "frequency", sign="positive")
    if frequency > resolved:
        raise InputError(
            f"Samples {period:g} s apart resolve {resolved:.3g} rad/s at most, not {frequency:g}."
        )
    return frequency, period or round_period(math.tau / (_SAMPLES * frequency))


def _listening(
    influence: Influence, frequencies: Floats, period: float, window: int, outages: Floats
) -> law.Listening:
    """Each measurement is demodulated at the phase that its delay and the filter give it."""
    high_pass = -math.expm1(-np.pi / window)  # its corner is half the base frequency
    omega = frequencies[influence.inputs]
    shift = np.exp(1j * omega * period)
    filter_lead = np.angle((shift - 1) / (shift - 1 + high_pass))
    phases = filter_lead - omega * influence.delays
    starts: Ints = np.searchsorted(influence.inputs, np.arange(frequencies.size + 1))
    shifts = np.column_stack([np.cos(phases), np.sin(phases)])
    return law.Listening(starts, influence.measurements, shifts, outages, high_pass)
