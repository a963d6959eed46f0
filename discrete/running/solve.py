"""`solve`: check, set up, iterate, report."""

import time
from collections.abc import Iterable
from contextlib import closing

from numpy.typing import ArrayLike

from discrete.algorithms.base import Algorithm
from discrete.engine.communicator import Communicator, MPIComm
from discrete.running.loop import Callback, iterate
from discrete.running.ranks import align_ranks
from discrete.running.recording import Metrics
from discrete.running.reference import Target
from discrete.running.report import raise_or_warn, solution_of
from discrete.running.request import Defaults, Request
from discrete.running.run import Run
from discrete.running.solution import Solution
from dynsys.arguments import Seed
from dynsys.network.changing.base import Links
from dynsys.network.network import Network
from dynsys.problems.problem import Problem
from dynsys.progress import uninterrupted


def solve(
    problem: Problem | None,
    network: Network | Links,
    algorithm: Algorithm,
    iterations: int = 1000,
    *,
    tolerance: float | None = None,
    x0: ArrayLike | Solution | None = None,
    seed: Seed = None,
    batch: int | None = None,
    record: bool | Iterable[str] = True,
    record_every: int | None = None,
    optimum: Target | None = None,
    callback: Callback | None = None,
    check: bool = True,
    progress: bool | None = None,
    threads: int | None = None,
    comm: MPIComm | None = None,
    defaults: Defaults = "fastest",
    metrics: Metrics | None = None,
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
        If a default step makes no progress, the run goes on with a safer one, and says so.
    iterations : int, optional
        How many to make, unless the tolerance is met first.
    tolerance : float, optional
        Stop once the agents agree, meet their constraints, and have not moved over the last ninth
        of the run, all to this relative accuracy, and an optimality residual confirms it. It needs
        no optimum.
    x0 : array_like or Solution, optional
        The start, for all agents or for each; zero by default, or for a `costs.Custom` a point in
        its set. Or a result to continue.
    seed : int or numpy.random.Generator, optional
        The seed of random links, noise and batches, and of the generators that your own functions
        draw from. A continued run keeps its own.
    batch : int, optional
        Estimate each gradient from so many of an agent's rows, drawn without replacement. Default
        steps allow for it.
    record : bool or iterable of str, optional
        All the measures that `Solution` lists, none but the counts, or some by name. A name may
        also be that of a state, such as ``"x"``.
    record_every : int, optional
        Record after every so many iterations. By default at up to 256 points, and on large
        problems at about one for every 32 iterations, or passes over the data under batches.
    optimum : array_like or callable, optional
        The solution to measure against, or ``optimum(k)`` if it moves. By default
        ``problem.at(k).optimum()``, if it can be found.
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
    defaults : {"fastest", "local"}, optional
        On logistic costs the fastest default steps rest on a centralized solution, and the result
        is marked so. With "local", none does.
    metrics : mapping of str to callable, optional
        Further measures to record. ``metric(x)`` gets the agents' points, and returns a number.
        If it has an argument ``problem``, it gets that too.

    Returns
    -------
    Solution

    Raises
    ------
    InputError
        If the algorithm cannot work on this problem or network. The message names those that can.
    RunError
        If the run diverges. Its ``result`` has the status "diverged".

    Examples
    --------
    The costs (x − b_i)²/2 have their least sum at the mean of the b_i:

    >>> import networkx as nx
    >>> import discrete, dynsys
    >>> problem = dynsys.Problem(dynsys.costs.LeastSquares([[[1.0]]] * 3, [[1.0], [2.0], [6.0]]))
    >>> network = dynsys.Network(nx.path_graph(3))
    >>> result = discrete.solve(problem, network, discrete.AugDGM(), tolerance=1e-8)
    >>> print(result.status, result.x.ravel().round(4))
    converged [3. 3. 3.]
    """
    began, ranks = time.perf_counter(), Communicator(comm)
    with ranks.duplicated():
        with ranks.collective_errors():
            request = Request(
                problem,
                network,
                algorithm,
                iterations,
                tolerance,
                x0,
                seed,
                record,
                batch,
                defaults,
                metrics,
            )
        if ranks.size > 1:
            align_ranks(request, ranks, optimum, options=(record_every, check))
        with uninterrupted():  # it imports and loads much for the first time
            run = Run(request, ranks, record_every, optimum, check=check)
        with closing(run):
            status = iterate(run, callback, threads, progress)
            result = solution_of(run, status, began)
    raise_or_warn(run, result, check=check)
    return result
