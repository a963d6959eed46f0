"""The first step of `solve`: its arguments, checked and converted."""

from collections.abc import Iterable
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from discrete.algorithms.base import Algorithm
from discrete.engine.local_problem import require_rows
from discrete.running.compatibility import as_algorithm, require_fit
from discrete.running.recording import Metrics, checked_metrics, wanted_names
from discrete.running.solution import AVERAGED, Solution
from dynsys.arguments import Floats, Seed, as_count, as_floats, as_number, refuse_path
from dynsys.errors import InputError
from dynsys.jit.draws import as_key
from dynsys.network.changing.base import Links, as_links
from dynsys.network.network import Network
from dynsys.problems.problem import Problem, require_problem
from dynsys.problems.quadratic import Quadratic
from dynsys.problems.routine import as_points

Defaults = Literal["fastest", "local"]


class Request:
    """What to run, in the one form that the later steps take. It makes no collective calls."""

    def __init__(
        self,
        problem: Problem | None,
        network: Network | Links,
        algorithm: Algorithm,
        iterations: int,
        tolerance: float | None,
        x0: ArrayLike | Solution | None,
        seed: Seed,
        record: bool | Iterable[str],
        batch: int | None,
        defaults: Defaults = "fastest",
        metrics: Metrics | None = None,
    ) -> None:
        if defaults not in get_args(Defaults):
            raise InputError(f"defaults must be 'fastest' or 'local', got {defaults!r:.60}.")
        self.defaults, self.metrics = defaults, checked_metrics(metrics)
        self.links, self.algorithm = as_links(network), as_algorithm(algorithm)
        require_fit(self.algorithm, problem and require_problem(problem), self.links.spec)
        self.iterations = as_count(iterations, "iterations", minimum=0)
        self.names = wanted_names(record)
        if tolerance is not None:
            tolerance = as_number(tolerance, "tolerance", sign="positive")
        self.tolerance = tolerance
        self.batch = None if batch is None else as_count(batch, "batch")
        refuse_path(x0)
        #: What a consensus algorithm is to average.
        self.averaged: Floats | None = None
        if problem is None:
            problem, x0 = self._averaging(x0)
        self.problem = problem
        if self.batch:
            require_rows(problem)
        if seed is None and isinstance(x0, Solution):
            seed = x0.seed
        self.seed, self.is_seeded, self.has_start = as_key(seed), seed is not None, x0 is not None
        if not isinstance(x0, Solution):
            x0 = as_points(0.0 if x0 is None else x0, problem.agents, problem.dimension, "x0")
        self.start: Floats | Solution = x0

    @property
    def may_use_optimum(self) -> bool:
        """Whether a default setting may come from the centralized solution."""
        return self.defaults != "local"

    def _averaging(self, x0: ArrayLike | Solution | None) -> tuple[Problem, Floats | Solution]:
        """For an algorithm that takes no problem: the one that the mean solves, and the start."""
        spec, resumed = self.algorithm.spec, x0 if isinstance(x0, Solution) else None
        values = spec.averaged(resumed.x, resumed.state) if resumed else spec.averaged(x0, {})
        values = resumed.state.get(AVERAGED, values) if resumed else values
        if not np.ndim(values):
            name = type(self.algorithm).__name__
            raise InputError(f"{name} needs x0, with a value or a row for each agent.")
        rows = self.averaged = as_floats(values, "x0").reshape(len(values), -1)
        self.names = [n for n in self.names if not any(part in n for part in spec.unmeasured)]
        return Problem(Quadratic(np.ones_like(rows), -rows)), resumed or rows
