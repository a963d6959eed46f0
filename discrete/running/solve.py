"""`solve`: checks its arguments, sets the run up, and reports how it ended."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from discrete.algorithms.base import Algorithm
from discrete.algorithms.consensus import DynamicAverageConsensus
from discrete.engine.driver import ITERATION, ROUND
from discrete.engine.layout import layout_of, runs_of
from discrete.engine.share import Share
from discrete.engine.team import Team
from discrete.running import loop, pairing, ranks, recording
from discrete.running.constants import Constants
from discrete.running.machine import Machine
from discrete.running.reference import find_optimum
from discrete.running.solution import Solution
from discrete.running.stopping import Judge
from dynsys.arguments import Ints, Seed, as_count, as_floats, as_number
from dynsys.errors import InputError, RunError, warn
from dynsys.jit.draws import as_key
from dynsys.network.changing.base import Links, as_links
from dynsys.network.network import Network
from dynsys.problems.problem import Problem, require_problem
from dynsys.problems.quadratic import Quadratic
from dynsys.problems.routine import as_points


def solve(
    problem: Problem | None,
    network: Network | Links,
    algorithm: Algorithm,
    iterations: int = 1000,
    *,
    tolerance: float | None = None,
    x0: ArrayLike | Solution | None = None,
    seed: Seed = None,
    record: bool | Iterable[str] = True,
    record_every: int | None = None,
    optimum: ArrayLike | None = None,
    callback: loop.Callback | None = None,
    check: bool = True,
    progress: bool | None = None,
    threads: int | None = None,
    comm: Any = None,
) -> Solution:
    """Run an algorithm. Ctrl-C returns what has been computed, with the status "interrupted".

    The iterates do not depend on what is recorded, nor on the number of threads or processes.

    Parameters
    ----------
    problem : Problem or None
        None for the consensus algorithms, which average ``x0``.
    network : Network or Links
        A fixed network, or a model from `dynsys.links`.
    algorithm : Algorithm
        Settings that it leaves open are chosen here, and kept in the result's ``parameters``.
    iterations : int, optional
        How many to make, unless the tolerance is met first.
    tolerance : float, optional
        Stop once the agents agree, meet their constraints, and have not moved over the last ninth
        of the run, all to this relative accuracy. It needs no optimum.
    x0 : array_like or Solution, optional
        The start, for all agents or for each; zero by default. Or a result to continue.
    seed : int or numpy.random.Generator, optional
        The seed of random links and noise. A continued run keeps its own.
    record : bool or iterable of str, optional
        All the measures that `Solution` lists, none but the counts, or some by name. A name may
        also be that of a state, such as ``"x"``.
    record_every : int, optional
        Record after every so many iterations. By default at up to 256 points, and on large
        problems at about one for every 32 iterations.
    optimum : array_like, optional
        The solution to measure against; by default ``problem.optimum()``, if it can be found.
    callback : callable, optional
        ``callback(k, states)`` runs after every iteration k, and ends the run by returning True.
    check : bool, optional
        Raise if the run diverges, and warn of unmet assumptions and of a tolerance not met.
    progress : bool, optional
        By default a bar appears on long runs in a terminal or notebook.
    threads : int, optional
        By default all cores for a large problem, and else one.
    comm : mpi4py.MPI.Comm, optional
        Spread the agents over these ranks. ``problem`` and ``x0`` cover either all agents, or
        those of `partition`; the result's rows are the same ones.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        If the algorithm cannot work on this problem or network. The message names those that can.
    RunError
        If the run diverges. Its ``result`` has the status "diverged".
    """
    began, team = time.perf_counter(), Team(comm)
    with team.together():
        with team.agreeing():
            links, algorithm = as_links(network), pairing.as_algorithm(algorithm)
            pairing.require_fit(algorithm, problem and require_problem(problem), links)
            count, names = (
                as_count(iterations, "iterations", minimum=0),
                recording.wanted_names(record),
            )
            if tolerance is not None:
                tolerance = as_number(tolerance, "tolerance", sign="positive")
            if problem is None:
                problem, x0, names = _averaging(algorithm, x0, names)
            key = as_key(x0.seed if seed is None and isinstance(x0, Solution) else seed)
            start = x0 if isinstance(x0, Solution) else _points(x0, problem)
        if team.size > 1:
            settings = (count, tolerance, names, record_every, optimum is None)
            problem = ranks.agreed(team, problem, links, algorithm, settings)
            callback = ranks.everywhere(team, callback)
        layout = layout_of(links.network, team)
        with team.agreeing():
            share = Share(problem, layout)
        known = Constants(share, links)
        algorithm = algorithm._completed(known)
        if check:
            pairing.warn_of_doubts(algorithm, known)
        machine = Machine(algorithm, share, links, start, team.gather(key)[0])
        measured = any("distance" in name or "objective_error" in name for name in names)
        best, unmeasured = find_optimum(share, optimum) if measured else (None, "")
        first, costly = int(machine.clock[ITERATION]), loop.work_of(machine) >= loop.LARGE
        marks = recording.marks_of(first, first + count, record_every, costly=costly)
        recorder = recording.Recorder(
            share, machine.rounds, machine.states, machine.total, names, marks, best
        )
        judge = Judge(
            share, machine.rounds, machine.states, tolerance, averaging=not algorithm.needs.cost
        )
        recorder.record_now(first)
        status = loop.iterate(machine, recorder, judge, first + count, callback, threads, progress)
        recorder.record_now(int(machine.clock[ITERATION]))
        with np.errstate(all="ignore"):
            message = _message(status, algorithm, known, machine, judge, tolerance)
            result = _solution(status, message, algorithm, machine, recorder, unmeasured, began)
    if check and status == "diverged":
        raise RunError(message, result)
    missed = check and tolerance is not None and status == "limit reached"
    if (missed or status == "interrupted") and team.rank == 0:
        warn(message, RuntimeWarning)
    return result


def partition(network: Network | Links, comm: Any) -> Ints:
    """Return the indices of the agents that this rank holds in `solve`, in increasing order.

    Each rank gets an equal run of the reverse Cuthill–McKee order, which keeps most links inside.

    Parameters
    ----------
    network : Network or Links
        The whole network, the same at every rank.
    comm : mpi4py.MPI.Comm
        The ranks.
    """
    team = Team(comm)
    return np.sort(runs_of(as_links(network).network, team.size)[team.rank])


def _points(x0: Any, problem: Problem) -> Any:
    return as_points(0.0 if x0 is None else x0, problem.agents, problem.dimension, "x0")


def _averaging(algorithm: Algorithm, x0: Any, names: list[str]) -> tuple[Problem, Any, list[str]]:
    """The problem whose solution is the mean of the start."""
    values = x0.x if isinstance(x0, Solution) else x0
    hidden = ["objective"]
    if isinstance(algorithm, DynamicAverageConsensus):
        source = algorithm.reference
        values = source(0) if callable(source) else as_floats(source, "reference")[0]
        hidden.append("distance")
    elif isinstance(x0, Solution) and "_u" in x0.state:
        values = x0.state["_u"]  # in push-sum it is this that keeps its mean
    if not np.ndim(values):
        raise InputError(
            f"{type(algorithm).__name__} needs x0, with a value or a row for each agent."
        )
    rows = as_floats(values, "x0").reshape(len(values), -1)
    names = [name for name in names if not any(part in name for part in hidden)]
    return (
        Problem(Quadratic(np.ones_like(rows), -rows)),
        x0 if isinstance(x0, Solution) else rows,
        names,
    )


def _message(
    status: str,
    algorithm: Algorithm,
    known: Constants,
    machine: Machine,
    judge: Judge,
    tolerance: float | None,
) -> str:
    name, done = type(algorithm).__name__, f"after {machine.clock[ITERATION]:,} iterations"
    if status == "converged":
        return f"{name} converged {done}."
    if status == "diverged":
        doubts = [*filter(None, [pairing.step_excess(algorithm, known)]), *algorithm.doubts(known)]
        advice = f"It needs {'; and '.join(doubts)}" if doubts else algorithm._remedy(known)
        return f"{name} diverged {done}. {advice}."
    if status == "limit reached" and tolerance is not None and "disagree" not in judge.obstacle:
        return f"{name} has not converged {done}: {judge.obstacle}."
    ending = "has not converged" if tolerance else "ended" if status == "limit reached" else status
    return f"{name} {ending} {done}: the agents disagree by {judge.disagreement():.3g}."


def _solution(
    status: str,
    message: str,
    algorithm: Algorithm,
    machine: Machine,
    recorder: recording.Recorder,
    unmeasured: str,
    began: float,
) -> Solution:
    share, rounds = machine.share, machine.rounds
    nodes, (marks, history) = rounds.links.network.nodes, recorder.history()
    statistics: dict[str, Any] = dict(zip(recording.COUNTS, rounds.counts.tolist(), strict=True))
    statistics.update(rounds=int(machine.clock[ROUND]) + 1, seconds=time.perf_counter() - began)
    return Solution(
        type(algorithm).__name__,
        status,
        message,
        int(machine.clock[ITERATION]),
        statistics,
        algorithm.settings,
        rounds.seed if rounds.changing or rounds.links._channel[0] else None,
        machine.state(),
        machine.average(),
        marks,
        nodes if share.whole else [nodes[i] for i in np.sort(share.layout.own)],
        history,
        unmeasured,
    )
