"""`simulate`: check, set up, integrate, report."""

from collections.abc import Mapping
from functools import lru_cache
from typing import cast

from numpy.typing import ArrayLike

from dynsys.arguments import as_floats, listing
from dynsys.blocks.diagram import Diagram, SystemLike, as_system
from dynsys.blocks.signal import SignalLike, as_signal
from dynsys.blocks.system import System
from dynsys.errors import InputError, RunError, warn
from dynsys.evaluation.operating_point import OperatingPoint, StandsForRun
from dynsys.evaluation.plan import Plan
from dynsys.evaluation.workspace import InitialState
from dynsys.simulation import integration
from dynsys.simulation.fixed import run_fixed
from dynsys.simulation.given_events import GivenEvents, with_events
from dynsys.simulation.report import trajectory_of
from dynsys.simulation.saved_memory import GivenHistory
from dynsys.simulation.setup import Request
from dynsys.simulation.trajectory import Trajectory


def simulate(
    system: SystemLike,
    t_span: float | tuple[float, float],
    *,
    t_eval: ArrayLike | None = None,
    x0: InitialState | Trajectory | StandsForRun = None,
    inputs: Mapping[str, SignalLike] | None = None,
    method: str | type | None = None,
    rtol: float | None = None,
    atol: ArrayLike | None = None,
    max_step: float | None = None,
    events: GivenEvents = (),
    progress: bool | None = None,
    history: GivenHistory | None = None,
) -> Trajectory:
    """Integrate a system, and return its states and signals over time.

    No step crosses a declared discontinuity. A loop that chatters goes on in short fixed steps,
    with a warning, and "compiled" hands a loop that is too stiff for it to ``solve_ivp``. Ctrl-C
    returns what has been computed, with the status "interrupted".

    Parameters
    ----------
    system : System
        A block or a diagram.
    t_span : float or (float, float)
        How long to run, in seconds; or the start and the end.
    t_eval : array_like, optional
        The increasing times to keep. By default 2,001 even samples: fewer for very large systems,
        and a few more if those would be in step with a dither.
    x0 : array_like, mapping, Trajectory or SteadyState, optional
        The flat initial state, some states by name, or a result to continue from its end, with
        its history, held values and events.
    inputs : mapping, optional
        For each open input a constant, a function of time, or a `Signal`.
    method : str or OdeSolver class, optional
        "compiled" integrates wholly in numba. So does "fixed", in steps of ``max_step`` without
        error control, which suits noisy and sampled loops. Any other value is a ``solve_ivp``
        method. By default ``solve_ivp`` runs with a method that suits the loop's rates.
    rtol : float, optional
        The relative tolerance: by default 1e-6 if a block oscillates, else 1e-8.
    atol : array_like, optional
        The absolute tolerance, for all or each entry of the flat state: by default ``rtol / 1000``
        of the entry's size, which is 1 unless it proves far smaller.
    max_step : float, optional
        The longest step. By default a quarter of the fastest declared period, and at most a
        fiftieth of the run; no more than the spacing of the samples if a function of time does
        not declare its jumps. "fixed" checks its step by the error estimates.
    events : Event, callable or sequence of those, optional
        Beside those of the blocks. An `Event` is written in the loop's names. A function is as for
        ``solve_ivp``, on the flat state, which `System.unpack` splits.
    progress : bool, optional
        By default a bar appears on long runs in a terminal or notebook.
    history : mapping, optional
        For a state or signal that is read late, its value before the start: a constant or a
        function of time. By default its first value, or zero if that depends on its own past.

    Returns
    -------
    Trajectory

    Raises
    ------
    RunError
        If a value stops being finite, events accumulate, or the integrator cannot go on. Its
        ``result`` is the trajectory up to there.

    Examples
    --------
    x' = −x gives exp(−t). A second run continues the first:

    >>> import dynsys
    >>> decay = dynsys.Equations(lambda x: {"d_x": -x}, states={"x": 1.0})
    >>> run = dynsys.simulate(decay, 2.0, t_eval=[0, 1, 2])
    >>> print(run["x"].ravel().round(4))
    [1.     0.3679 0.1353]
    >>> print(dynsys.simulate(decay, 1.0, x0=run)["x"][-1].round(4))
    [0.0498]
    """
    system, x0 = with_inputs(as_system(system), inputs or {}), resumable(x0)
    plan = _plan_of(system)
    plan.require_closed()
    plan = with_events(plan, events)
    start, end = _span(t_span, x0.final_time if isinstance(x0, Trajectory) else None)
    request = Request(plan, start, end, t_eval, x0, history, method, rtol, atol, max_step, progress)
    job, failure, _ = run_fixed(request) if method == "fixed" else integration.run(request)
    result = trajectory_of(job)
    if isinstance(failure, RunError):
        failure.result = result
    if failure is not None:
        raise failure
    if job.status == "interrupted":
        warn(f"Interrupted at t = {job.when()} of {end:g}; the result ends there.", RuntimeWarning)
    return result


@lru_cache(maxsize=1)
def _plan_of(system: System) -> Plan:
    """A system is immutable, so its plan serves one run after another."""
    return Plan(system.spec)


def resumable(x0: OperatingPoint) -> InitialState | Trajectory:
    """A steady state as the run that ends in it, and any other start as it is."""
    return cast(InitialState | Trajectory, x0.spec if isinstance(x0, StandsForRun) else x0)


def with_inputs(system: System, inputs: Mapping[str, SignalLike]) -> System:
    """The system, with a source for each of these open inputs."""
    if unknown := [key for key in inputs if key not in system.inputs]:
        raise InputError(
            f"'{system.name}' has no open input {listing(unknown)}; "
            f"it has {listing(system.inputs) or 'none'}."
        )
    if inputs:
        sources = [as_signal(key, value, system.inputs[key]) for key, value in inputs.items()]
        system = Diagram([system, *sources], name=system.name, outputs=list(system.outputs))
    return system


def _span(t_span: ArrayLike, resumed: float | None) -> tuple[float, float]:
    given = as_floats(t_span, "t_span")
    if given.shape not in ((), (2,)):
        raise InputError(f"t_span must be a duration or (start, end), got shape {given.shape}.")
    if given.ndim == 0:
        start = resumed or 0.0
        end = start + float(given)
    else:
        start, end = given
    if not end > start:
        raise InputError(f"t_span must run forward, but goes from {start:g} to {end:g}.")
    return float(start), float(end)
