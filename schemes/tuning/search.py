"""The choice of the dither's frequencies, by trying them on the plant."""

from collections.abc import Iterator

import numpy as np

from dynsys.arguments import Floats
from dynsys.durations import duration
from dynsys.errors import warn
from schemes.dithers.base import span
from schemes.dithers.sinusoids import Sinusoids
from schemes.experiments.bench import STATIC_TIME, DynamicBench
from schemes.seeking import filters
from schemes.tuning import amplitudes, noise, rules
from schemes.tuning.probes import Probes
from schemes.tuning.request import Request
from schemes.tuning.response import Response, ResponseTests, sinusoids, steady
from schemes.tuning.sizing import Conditions, Design, best_design
from schemes.tuning.survey import Survey

#: The highest frequency times the plant's lag: where the search starts, and its limit.
_FIRST, _HIGHEST = 0.5, 8.0
_FACTOR = 1.6  # between two trials
_LOWER_TRIALS, _DRIFT_TRIALS = 9, 15
_PER_SAMPLE = 0.8  # radians of the highest frequency in a sample period of the plant


class Search:
    """Designs for one surveyed plant. ``first`` are the probes about the start."""

    def __init__(self, request: Request, survey: Survey, first: Probes) -> None:
        self._request, self._survey, self._first = request, survey, first
        self._bench, self._choices = survey.probes.bench, amplitudes.candidates(request, survey)
        largest = self._choices[-1]
        self._centre = survey.probes.inside(survey.optimum, largest.peaks)
        #: Seconds in the scheme's unit of time.
        self.unit = 2 * (request.period or self._bench.hold) if request.scheme == "sampled" else 1.0
        self.start_up = first.bench.start_up()
        self._lag, self._tests = 0.0, None
        self._drift: Floats = np.zeros(request.start.size)
        settles = request.scheme == "sampled" and self.unit >= 2 * self._bench.hold
        if isinstance(self._bench, DynamicBench) and not settles:
            self._lag = self._bench.lag(request.inward(survey.optimum, largest.peaks))
            if first.bench is not self._bench and request.is_detailed:
                lag = first.bench.lag(request.inward(request.start, largest.peaks))
                self._lag = max(self._lag, lag)
            if request.dither is None or isinstance(request.dither, Sinusoids):
                self._tests = ResponseTests(request, survey, first, largest, self._lag / self.unit)

    def run(self) -> Design:
        """The design that settles soonest among those whose response is true."""
        request = self._request
        highest = min(_FIRST / self._lag if self._lag else 1 / STATIC_TIME, self._limit)
        if self._bench.timing.reads_time:
            span_of_run = self.unit * self._design(highest, tested=False).settling_time
            self._drift = self.unit * noise.drift_speed(
                self._survey, self._choices[-1], span_of_run
            )
        design = self._design(highest)
        fixed = request.dither is not None or request.frequencies is not None
        if not (fixed or request.scheme == "sampled"):
            true = self._misfit(design) <= 1
            design = self._faster(design, highest) if true else self._slower(design, highest)
        self._warn(design)
        return design

    @property
    def _limit(self) -> float:
        """The highest frequency worth a trial."""
        sampled = self._bench.timing.longest_period
        return min(
            _HIGHEST / self._lag if self._lag else np.inf,
            _PER_SAMPLE / sampled if sampled else np.inf,
            rules.carried_frequency(self._request, self._lag),
        )

    def _misfit(self, design: Design) -> float:
        return design.conditions.response.misfit(rules.response_band(self._request))

    def _faster(self, design: Design, highest: float) -> Design:
        """Raise the frequencies while that helps. A static plant needs it only for a drift."""
        for _ in range(_DRIFT_TRIALS):
            if highest >= self._limit or not (self._lag or design.tracking_error > 0.3):
                break
            highest = min(_FACTOR * highest, self._limit)
            trial = self._design(highest)
            sooner = trial.settling_time < 0.93 * design.settling_time
            if self._misfit(trial) > 1 or not sooner or trial.error > max(design.error, 1.0):
                break
            design = trial
        return design

    def _slower(self, design: Design, highest: float) -> Design:
        """Lower the frequencies until the response is true, or as true as it gets."""
        designs = [design]
        for trial in self._lower_designs(highest):
            if self._misfit(trial) <= 1:
                return trial
            designs.append(trial)
        least = min(map(self._misfit, designs))
        if least > 3:  # none will do, and the slowest is the nearest to steady
            return designs[-1]
        return next(each for each in designs if self._misfit(each) <= 1.25 * least)

    def _lower_designs(self, highest: float) -> Iterator[Design]:
        """Down to where the plant settles within a fraction of a radian."""
        for _ in range(_LOWER_TRIALS):
            if highest * self._bench.hold < 0.05:
                return
            highest /= _FACTOR
            yield self._design(highest)

    def _design(self, highest: float, *, tested: bool = True) -> Design:
        request, probes = self._request, self._survey.probes
        omega = request.frequencies
        omega = rules.frequencies_for(request, highest) if omega is None else omega
        dither = request.dither or sinusoids(self._choices[-1], omega, np.zeros(omega.size))
        settings = rules.time_scales_for(request, dither, self._lag)
        if request.scheme == "sampled":
            density = noise.step_variance(probes, self._centre, self.unit / 2)
            lag = max(self._lag / self.unit - 0.5, 0.0)
        else:
            band = dither.spectrum.lowest, dither.spectrum.highest
            density, lag = noise.density(probes, self._centre, band), self._lag
        response = steady(omega.size)
        if tested and self._tests and isinstance(dither, Sinusoids):
            response = self._response(self._tests, dither, settings.get("high_pass"), density)
        offset = float(self.start_up[1].max())
        return self._sized(
            Conditions(dither, settings, response, density, lag, self._drift, offset)
        )

    def _response(
        self,
        tests: ResponseTests,
        dither: Sinusoids,
        high_pass: filters.Filter | None,
        density: Floats,
    ) -> Response:
        size = self._request.start.size
        omega, filtered = dither.frequencies.ravel(), np.ones(size, complex)
        if high_pass is not None:
            agents = self._request.agents
            each = filters.high_pass_response(high_pass, omega, np.ones((agents, size), complex))
            filtered = each[np.arange(size) // (size // agents), np.arange(size)]
        phase = None if self._request.dither is None else dither.phase.ravel()
        return tests.measure(omega, density, filtered, phase, drifting=bool(self._drift.any()))

    def _sized(self, conditions: Conditions) -> Design:
        return best_design(self._request, self._survey, self._choices, conditions)

    def _warn(self, design: Design) -> None:
        """Of a dither that the plant or the messages do not carry."""
        request, (dither, _, response, *_) = self._request, design.conditions
        band = span((dither.spectrum.lowest, dither.spectrum.highest))
        remedy = "Lower the frequencies, or leave them to tune."
        if request.period:
            remedy = f"The plant settles in {duration(self._bench.hold)}: give a longer period."
        elif request.dither is not None:
            remedy = "Give amplitude= and frequencies= in its place, and tune sets the phase."
        elif request.frequencies is None:
            remedy = 'Try scheme="sampled", which waits for the plant.'
        late = self._lag / self.unit > (dither.spectrum.hold or np.inf) / 2
        if response.distortion > 1.5 or late or response.gain.min() < 0.01:
            warn(
                f"With a dither at {band} rad/s, the plant's response does not follow its steady "
                f"slope, so θ may run the wrong way. {remedy}",
                RuntimeWarning,
            )
        elif response.bias > 1:
            warn(
                f"With a dither at {band} rad/s, the plant's dynamics move θ off the optimum by "
                f"about {response.bias:.2g} times the accuracy. {remedy}",
                RuntimeWarning,
            )
        if dither.spectrum.highest > 2 * (carried := rules.carried_frequency(request, 0.0)):
            warn(
                f"These messages and links carry a dither of up to {carried:.3g} rad/s. At {band} "
                "rad/s, θ will rest between the optimum and the Nash point. Lower the "
                "frequencies.",
                RuntimeWarning,
            )
