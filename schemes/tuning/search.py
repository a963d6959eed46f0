"""The choice of the dither's frequencies and amplitudes, by trying them on the plant."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dynsys.arguments import Floats, as_floats, as_number
from dynsys.durations import duration
from dynsys.errors import InputError, warn
from schemes.dithers.base import span
from schemes.dithers.sinusoids import Sinusoids
from schemes.experiments.bench import STATIC_TIME, DynamicBench
from schemes.seeking import filters
from schemes.seeking.rules.base import TuningRules
from schemes.seeking.rules.design import Conditions, Design, Response
from schemes.survey.probes import Probes
from schemes.survey.record import Survey
from schemes.tuning.response import ResponseTests

# The highest frequency, as the radians that it turns:
_FIRST_TURN_IN_LAG = 0.5
_MOST_TURN_IN_LAG = 8.0
_MOST_TURN_IN_SAMPLE = 0.8  # of a sampled plant: about eight samples in a cycle
_LEAST_TURN_IN_SETTLING = 0.05  # at which the plant is as good as static

_FREQUENCY_RATIO = 1.6  # between two trials
_MOST_SLOWER_TRIALS = 9
_MOST_FASTER_TRIALS = 15
_WORTHWHILE_TIME = 0.93  # a faster dither must shorten the settling time to this share
_NOTABLE_TRACKING_ERROR = 0.3  # accuracies

# Designs within these factors of the best count as equally good.
_SIMILAR_ERROR = 1.05
_SIMILAR_TIME = 1.1
_SIMILAR_MISFIT = 1.25

_HOPELESS_MISFIT = 3
_HARMFUL_DISTORTION = 1.5
_LEAST_RESPONSE = 0.01  # of the steady slope


class Search:
    """Designs for one surveyed plant. ``first`` are the probes about the start."""

    def __init__(self, rules: TuningRules, survey: Survey, first: Probes) -> None:
        request = rules.request
        self._rules, self._request, self._survey = rules, request, survey
        self._bench = survey.probes.bench
        self._clock = rules.clock(survey.probes)
        self._candidates = rules.amplitudes(request).candidates(survey)
        self._largest = self._candidates[-1]
        self._centre = survey.probes.inside(survey.optimum, self._largest.peaks)
        self._start_up = first.bench.start_up()
        self._drift: Floats = np.zeros(request.start.size)
        self._lag = 0.0  # in seconds
        self._tests: ResponseTests | None = None
        if isinstance(self._bench, DynamicBench) and not self._clock.waits_for_plant:
            self._lag = self._measure_lag(first)
            if request.dither is None or isinstance(request.dither, Sinusoids):
                self._tests = ResponseTests(rules, survey, first, self._largest, self._lag)

    def _measure_lag(self, first: Probes) -> float:
        """At the optimum. With few parameters, it is cheap to take the start's too."""
        request, peaks = self._request, self._largest.peaks
        lag = self._bench.lag(request.inward(self._survey.optimum, peaks))
        if first.bench is not self._bench and request.is_detailed:
            lag = max(lag, first.bench.lag(request.inward(request.start, peaks)))
        return lag

    def run(self) -> Design:
        """The design that settles soonest, among those to which the plant responds faithfully."""
        request, unit = self._request, self._clock.unit
        highest = _FIRST_TURN_IN_LAG / self._lag if self._lag else 1 / STATIC_TIME
        highest = min(highest, self._frequency_limit)
        if self._bench.timing.reads_time:
            length_of_run = unit * self._design(highest, tested=False).settling_time
            self._drift = unit * self._survey.measure_drift(self._largest, length_of_run)

        design = self._design(highest)
        given = request.dither is not None or request.frequencies is not None
        if self._rules.scales_frequencies and not given:
            if self._misfit(design) <= 1:
                design = self._faster(design, highest)
            else:
                design = self._slower(design, highest)
        self._warn(design)
        return design

    @cached_property
    def _frequency_limit(self) -> float:
        """The highest frequency worth a trial."""
        sample_period = self._bench.timing.longest_period
        return min(
            _MOST_TURN_IN_LAG / self._lag if self._lag else np.inf,
            _MOST_TURN_IN_SAMPLE / sample_period if sample_period else np.inf,
            self._rules.carried_frequency(self._lag),
        )

    def _misfit(self, design: Design) -> float:
        return design.conditions.response.misfit(self._rules.response_band())

    def _faster(self, design: Design, highest: float) -> Design:
        """Raise the frequencies while that helps. A static plant needs it only for a drift."""
        for _ in range(_MOST_FASTER_TRIALS):
            may_help = self._lag > 0 or design.tracking_error > _NOTABLE_TRACKING_ERROR
            if highest >= self._frequency_limit or not may_help:
                break
            highest = min(_FREQUENCY_RATIO * highest, self._frequency_limit)
            trial = self._design(highest)
            sooner = trial.settling_time < _WORTHWHILE_TIME * design.settling_time
            less_accurate = trial.error > max(design.error, 1.0)
            if self._misfit(trial) > 1 or not sooner or less_accurate:
                break
            design = trial
        return design

    def _slower(self, design: Design, highest: float) -> Design:
        """Lower the frequencies until the response fits, or else take the one that fits best."""
        designs = [design]
        for trial in self._slower_designs(highest):
            if self._misfit(trial) <= 1:
                return trial
            designs.append(trial)
        least = min(map(self._misfit, designs))
        if least > _HOPELESS_MISFIT:  # the slowest is then the nearest to steady
            return designs[-1]
        return next(each for each in designs if self._misfit(each) <= _SIMILAR_MISFIT * least)

    def _slower_designs(self, highest: float) -> Iterator[Design]:
        for _ in range(_MOST_SLOWER_TRIALS):
            if highest * self._bench.hold < _LEAST_TURN_IN_SETTLING:
                return
            highest /= _FREQUENCY_RATIO
            yield self._design(highest)

    def _design(self, highest: float, *, tested: bool = True) -> Design:
        """The smallest dither at these frequencies that is about as accurate and fast as any."""
        conditions = self._conditions(highest, tested=tested)
        designs = [
            self._rules.design(self._request, self._survey, axes, conditions)
            for axes in self._candidates
        ]
        allowed_error = max(min(each.error for each in designs) * _SIMILAR_ERROR, 1.0)
        accurate = [each for each in designs if each.error <= allowed_error]
        allowed_time = _SIMILAR_TIME * min(each.settling_time for each in accurate)
        return next(each for each in accurate if each.settling_time <= allowed_time)

    def _conditions(self, highest: float, *, tested: bool) -> Conditions:
        """Unless ``tested``, the response is taken to be the steady one, which costs no probe."""
        rules, request, count = self._rules, self._request, self._request.start.size
        dither = request.dither
        if dither is None:
            omega = request.frequencies
            if omega is None:
                omega = self._frequencies(count, highest)
            dither = self._largest.sinusoids(omega, np.zeros(count))
        settings = {**rules.settings(dither, self._lag), **rules.overrides}
        noise = self._clock.noise(self._centre, dither)
        response = Response.steady(count)
        if tested and self._tests and isinstance(dither, Sinusoids):
            high_pass = filters.Filters.among(settings).high_pass
            drifting = bool(self._drift.any())
            response = self._tests.measure(dither, high_pass, noise, drifting=drifting)
        lag = self._clock.loop_lag(self._lag)
        rate = rules.fastest_rate(dither, settings, lag)
        return Conditions(
            dither=dither,
            settings=settings,
            fastest_rate=as_number(rate, "The result of Rules.fastest_rate", sign="positive"),
            response=response,
            noise=noise,
            lag=lag,
            drift=self._drift,
            start_up=self._start_up,
        )

    def _frequencies(self, count: int, highest: float) -> Floats:
        """Those of the law's rules, which may be a user's."""
        chosen = self._rules.frequencies(count, highest)
        omega = as_floats(chosen, "The result of Rules.frequencies", sign="positive").ravel()
        if omega.size != count:
            raise InputError(
                f"Rules.frequencies gave {omega.size} frequencies for {count} parameters; it must "
                "give one for each."
            )
        return omega

    def _warn(self, design: Design) -> None:
        """Of a dither that the plant or the messages do not carry."""
        spectrum, response = design.conditions.dither.spectrum, design.conditions.response
        band = span((spectrum.lowest, spectrum.highest))
        # A dither that switches is not tested, but must not switch before the plant has answered.
        late = spectrum.hold is not None and self._lag / self._clock.unit > spectrum.hold / 2
        distorted = response.distortion > _HARMFUL_DISTORTION
        if distorted or late or response.gain.min() < _LEAST_RESPONSE:
            warn(
                f"With a dither at {band} rad/s, the plant's response does not follow its steady "
                f"slope, so θ may run the wrong way. {self._remedy()}",
                RuntimeWarning,
            )
        elif response.bias > 1:
            warn(
                f"With a dither at {band} rad/s, the plant's dynamics move θ off the optimum by "
                f"about {response.bias:.2g} times the accuracy. {self._remedy()}",
                RuntimeWarning,
            )
        carried = self._rules.carried_frequency(lag=0.0)
        if spectrum.highest > 2 * carried:
            warn(
                f"These messages and links carry a dither of up to {carried:.3g} rad/s. At {band} "
                "rad/s, θ will rest between the optimum and the Nash point. Lower the "
                "frequencies.",
                RuntimeWarning,
            )

    def _remedy(self) -> str:
        if self._request.period:
            return f"The plant settles in {duration(self._bench.hold)}: give a longer period."
        if self._request.dither is not None:
            return "Give amplitude= and frequencies= in its place, and tune sets the phase."
        if self._request.frequencies is None:
            return 'Try scheme="sampled", which waits for the plant.'
        return "Lower the frequencies, or leave them to tune."
