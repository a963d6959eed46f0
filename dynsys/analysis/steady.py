"""`steady_state`, and what it returns."""

import math
import textwrap
from collections.abc import Iterator, KeysView, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dynsys import plotting
from dynsys.analysis.found import Found
from dynsys.analysis.search import Search, quietly
from dynsys.arguments import Floats, Phasors, frozen, listing
from dynsys.blocks.diagram import SystemLike
from dynsys.blocks.signal import SignalLike
from dynsys.durations import duration
from dynsys.errors import InputError, warn
from dynsys.evaluation.operating_point import StandsForRun
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import InitialState
from dynsys.progress import Progress
from dynsys.simulation.firings import EventLog
from dynsys.simulation.report import message_counters, trajectory_of
from dynsys.simulation.run import resumable
from dynsys.simulation.sample_times import default_intervals
from dynsys.simulation.trajectory import Trajectory

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ORBIT_RTOL = 1e-9
_SAMPLES_IN_TURN = 16  # of the fastest oscillation, so that no low harmonic passes for a mean
_MOST_VALUES = 2e7  # that an orbit records
#: States are named until they hold this share of a mode, and entries if this many do.
_MOST_OF_MODE, _FEW_ENTRIES = 0.9, 4
_ZERO = 1e-8  # a value below this share of its size prints as zero
_TYPICAL_RUNS = 200  # after which the progress bar is at a half


def steady_state(
    loop: SystemLike,
    x0: "InitialState | Trajectory | SteadyState" = None,
    period: float | None = None,
    inputs: Mapping[str, SignalLike] | None = None,
    *,
    progress: bool | None = None,
) -> "SteadyState":
    """Find where a loop settles, and whether it is stable there. Delays are exact.

    That is the periodic orbit of a loop with a dither, a periodic input or samples; a limit cycle
    if the loop has none of those and ``period`` is given; and else an equilibrium. Steps, warm-ups
    and outages are taken to be over. Conserved sums keep the values of the start.

    Parameters
    ----------
    loop : System
        A block or a diagram.
    x0 : array_like, mapping, Trajectory or SteadyState, optional
        A guess, in any form that `simulate` takes. The steady state near it is found, stable or
        not. By default it is the one to which the loop goes from its start; if the loop does not
        settle, an unstable one.
    period : float, optional
        In seconds: that of the forcing, where the blocks do not declare it; or a first guess of a
        limit cycle's, where nothing changes with the time.
    inputs : mapping, optional
        For each open input a constant, a function of time, or a `Signal`.
    progress : bool, optional
        By default a bar appears on long searches in a terminal or notebook.

    Returns
    -------
    SteadyState

    Raises
    ------
    InputError
        If the loop can have no steady state, as with noise, or frequencies with no common period.
    RunError
        If none is found. The message says what a run from the start does.

    Examples
    --------
    x'(t) = 2 − x(t − 1) rests at 2, and its exponents solve λ = −exp(−λ):

    >>> import dynsys
    >>> def late(past):
    ...     return {"d_x": 2 - past}
    >>> loop = dynsys.Equations(late, states={"x": 0.0}, delayed={"past": ("x", 1.0)})
    >>> rest = dynsys.steady_state(loop)
    >>> print(rest["x"].round(4), rest.is_stable, rest.exponents[:2].round(4))
    [2.] True [-0.3181+1.3372j -0.3181-1.3372j]
    """
    with Progress("Finding the steady state", 1.0, show=progress) as bar:
        search = Search(loop, resumable(x0), period, inputs)
        search.runs.on_run = lambda count: bar.update(count / (count + _TYPICAL_RUNS))
        with quietly():
            found = search.from_start()
            rest = described(search, found)
    if found.stability.doubt:
        warn(found.stability.doubt, RuntimeWarning)
    return rest


class SteadyState(StandsForRun):
    """An equilibrium or a periodic orbit. ``rest["theta"]`` is a value there, or its mean.

    Printed, it says how fast the loop settles or grows, and in which states. `simulate` can start
    from it, and `System.linearize` can work about it.

    Attributes
    ----------
    period : float or None
        In seconds; None at an equilibrium.
    orbit : Trajectory or None
        One period.
    exponents : ndarray
        Complex, in 1/s, rightmost first: a small change goes as exp(λt). Those of conserved
        quantities and of a limit cycle's phase are left out. For an orbit they are Floquet's, and
        their imaginary parts lie within ±π/period. A large or delayed loop has its first few.
    is_stable : bool
        Whether every small change dies away. It is false for an exponent on the imaginary axis.
    """

    def _fill(self, search: Search, found: Found) -> None:
        plan = self._plan = search.plan
        self._stability, self._is_cycle = found.stability, bool(search.cycle)
        self._drift = found.drift
        self._start, self._is_reached = search.forcing.start, not search.has_failed
        self.period = found.period
        self.exponents: Phasors = frozen(found.stability.exponents)
        self.is_stable = found.stability.decays
        self.orbit = _orbit(search, found) if found.period else None
        if self.orbit:
            self.spec: Trajectory = self.orbit
            self._values: dict[str, Floats] = {
                key: self.orbit[key][:-1].mean(axis=0) for key in self.orbit
            }
        else:
            memory = search.equilibria.signals_at(found.nodes[0])
            self._values = {
                key: memory[plan.slices[key]].reshape(plan.shapes[key]) for key in plan.recorded
            }
            samples = {key: value[None].copy() for key, value in self._values.items()}
            run = search.runs.as_run(found.nodes[0])
            self.spec = replace(run, t=np.array([run.final_time]), _values=samples)
        self._text = self._described(search.kind, found.sizes)
        del self._plan  # so that it can be pickled, whatever the loop's functions are

    def __getitem__(self, name: str) -> Floats:
        self.spec[name]  # raises for an unknown name
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def keys(self) -> KeysView[str]:
        """The names of the states and signals."""
        return self._values.keys()

    @property
    def multipliers(self) -> Phasors:
        """For an orbit, exp(λ · period): the factor on each mode in one period."""
        if self.period is None:
            raise InputError("An equilibrium has no period, and so no multipliers; use exponents.")
        moduli = np.exp(self.exponents.real * self.period)
        return np.asarray(moduli * np.exp(1j * self.exponents.imag * self.period))

    def __repr__(self) -> str:
        return self._text

    def _described(self, kind: str, sizes: Floats) -> str:
        plan, stability = self._plan, self._stability
        verdict = "stable" if stability.decays else "unstable" if stability.grows else "marginal"
        heading = f"{verdict.capitalize()} {kind} of '{plan.name}'"
        if self.period:
            heading += f", with a period of {self.period:.6g} s. Its means:"
        width = max(map(len, plan.states), default=0)
        rows = [heading if self.period else f"{heading}:"]
        for key in (key for key in plan.states if key not in message_counters(plan)):
            values = self._values[key].ravel()
            shown = np.where(np.abs(values) < _ZERO * sizes[plan.slices[key]], 0.0, values)
            rows.append(f"  {key:<{width}}  {listing((f'{each:.5g}' for each in shown), most=6)}")
        sentences = [self._first_mode(), *self._remarks(), stability.doubt]
        return "\n".join([*rows, textwrap.fill(" ".join(filter(None, sentences)), 96)])

    def _first_mode(self) -> str:
        stability = self._stability
        if stability.growth == -np.inf:
            return "A small change is gone after a finite time."
        first = self.exponents[0]
        exponent = f"{first.real:.5g}" if stability.decays or stability.grows else "0"
        exponent += f" ± {abs(first.imag):.5g}j" if abs(first.imag) > stability.error else ""
        if stability.decays:
            text = f"Its slowest mode halves in {duration(math.log(2) / -first.real)}"
        elif stability.grows:
            text = f"Its fastest mode doubles in {duration(math.log(2) / first.real)}"
        else:
            text = "To first order one mode neither decays nor grows, so simulate it to know more"
        text += f" (exponent {exponent} per second)."
        if self.period and math.isclose(abs(first.imag) * self.period, math.pi, rel_tol=1e-6):
            text += " It changes its sign in each period, and"
        elif abs(first.imag) > stability.error and not self.period:
            text += f" It swings every {duration(math.tau / abs(first.imag))}, and"
        else:
            text += " It"
        return f"{text} lives in {_where(self._plan, stability.shares)}."

    def _remarks(self) -> Iterator[str]:
        stability = self._stability
        if stability.family.any() and stability.shares is not stability.family:
            moved = _where(self._plan, stability.family, with_entries=False)
            yield (
                f"It is one of a family that differ in {moved}, as when a sum is conserved. The "
                "start picks the member, and the verdict leaves that direction out."
            )
        if self._is_cycle:
            yield "The verdict leaves out the phase along the cycle."
        elif stability.grows and not self.period and self.exponents[0].imag:
            turn = math.tau / abs(self.exponents[0].imag)
            yield f"For a limit cycle around it, try period={turn:.3g}."
        if self._drift is not None:
            place = int(np.abs(self._drift).argmax())
            yield (
                f"It repeats but for a drift along that family, which nothing else feels: "
                f"{self._plan.entry_text(place)} changes by {self._drift[place]:.3g} a second."
            )
        if stability.decays and not self._is_reached:
            yield "A run from the start fails before it gets there."
        if self._start > np.finfo(float).tiny:
            yield f"It holds from t = {self._start:.4g} s, after the start-up and any steps."

    def plot(self, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the exponents in the complex plane, with the orbit beside them; return their axes.

        Parameters
        ----------
        name : str, optional
            Draw only this state or signal, over one period.
        ax : matplotlib.axes.Axes, optional
            Where to draw. It gets the exponents alone, unless there is a ``name``.
        """
        if name is not None:
            if self.orbit is None:
                raise InputError(f"An equilibrium has no orbit to draw; print rest[{name!r}].")
            return self.orbit.plot(name, ax=ax)
        if ax is None and self.orbit is not None:
            import matplotlib.pyplot as plt

            _, (ax, beside) = plt.subplots(1, 2, figsize=(10.0, 4.0), layout="constrained")
            self.orbit.plot(ax=beside).set_title("One period")
        ax = plotting.axes(ax)
        exponents = self.exponents[np.isfinite(self.exponents)]
        grows = exponents.real > self._stability.error
        ax.axvline(0.0, color="black", linewidth=0.8)
        for which, colour in zip((~grows, grows), plotting.COLOURS, strict=False):
            ax.plot(exponents.real[which], exponents.imag[which], "x", color=colour, mew=1.6)
        ax.set(xlabel="real part (1/s)", ylabel="imaginary part (rad/s)")
        ax.set_title("Floquet exponents" if self.period else "Exponents")
        return ax


def described(search: Search, found: Found) -> SteadyState:
    """In the user's terms. The class has no constructor, which would be public for good."""
    rest = SteadyState()
    rest._fill(search, found)  # noqa: SLF001
    return rest


def _where(plan: Plan, shares: Floats, *, with_entries: bool = True) -> str:
    """The states that hold most of a mode, each with its entries if a few of those do."""
    totals = {key: float(shares[plan.slices[key]].sum()) for key in plan.states}
    if not any(totals.values()):
        return "the delayed and held signals"
    names = list(totals)
    parts = []
    for k in _most_of(np.array(list(totals.values()))):
        key, shape = names[k], plan.states[names[k]]
        entries = np.sort(_most_of(shares[plan.slices[key]]))
        if with_entries and entries.size <= min(_FEW_ENTRIES, math.prod(shape) // 2):
            indices = np.transpose(np.unravel_index(entries, shape)).tolist()
            parts += [f"{key}{index}" for index in indices]
        else:
            parts.append(key)
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _most_of(shares: Floats) -> list[int]:
    order = np.argsort(-shares, kind="stable")
    count = np.searchsorted(np.cumsum(shares[order]), _MOST_OF_MODE * shares.sum()) + 1
    return [int(k) for k in order[:count]]


def _orbit(search: Search, found: Found) -> Trajectory:
    """The segments are run one by one, since a run cannot follow an unstable orbit for long."""
    plan, nodes, period = search.plan, found.nodes, found.period or 0.0
    turns = period * plan.frequency / math.tau
    intervals = max(default_intervals(plan), _SAMPLES_IN_TURN * turns)
    most = _MOST_VALUES / max(plan.recorded_width, 1)
    # With as many samples for each value that a block holds, their mean is exact.
    ticks = (round(period / (part.block.period or period)) for part in plan.parts)
    unit = math.lcm(len(nodes), *ticks)
    unit = unit if unit <= most else len(nodes)
    count = unit * math.ceil(min(intervals, most) / unit) // len(nodes)
    length, atol = period / len(nodes), _ORBIT_RTOL * found.sizes[: plan.size]
    times = np.linspace(0, length, count + 1)
    jobs = [
        search.runs.run(node, length, times=times, rtol=_ORBIT_RTOL, atol=atol) for node in nodes
    ]
    *earlier, last = map(trajectory_of, jobs)
    values = {key: np.concatenate([*(run[key][:-1] for run in earlier), last[key]]) for key in last}
    t = np.concatenate([*(run.t[:-1] for run in earlier), last.t])
    events = EventLog.joined([run.events for run in (*earlier, last)])
    return replace(last, t=t, _values=values, events=events)
