"""`sweep`."""

import contextlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from dynsys.arguments import Seed
from dynsys.errors import InputError, warn
from dynsys.jit.draws import as_key
from dynsys.progress import Progress
from dynsys.results.paths import PathLike
from dynsys.sweeps import pool
from dynsys.sweeps.grid import Grid, Index

if TYPE_CHECKING:
    from xarray import Dataset


def sweep(
    function: Callable[..., object],
    grid: Mapping[str, Iterable[Any]],
    *,
    seed: Seed = 0,
    executor: pool.Executor | None = None,
    workers: int | None = None,
    store: PathLike | None = None,
    progress: bool | None = None,
    if_changed: Literal["refuse", "keep", "rerun"] = "refuse",
) -> "Dataset":
    """Call a function at every point of a grid, in parallel, and label what it returns.

    A point that fails is recorded, and the rest go on. Ctrl-C returns the points finished.

    Parameters
    ----------
    function : callable
        It takes the grid's names as keywords, and may be a lambda or come from a notebook. If it
        has an argument ``rng``, that is a generator which depends only on ``seed`` and the point.
        It returns a number, text, a date, an array, a pandas table, a result, or a dict of those.
    grid : mapping
        For each argument its values; or a mapping from labels to values, for objects.
    seed : int or numpy.random.Generator, optional
        The seed behind every ``rng``.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run. By default in local processes, each with one thread.
    workers : int, optional
        The number of local processes; by default one per core. 1 runs in this process.
    store : str or path-like, optional
        A folder that keeps each point as it finishes. A rerun does only the others.
    progress : bool, optional
        By default a bar appears on long sweeps in a terminal or notebook.
    if_changed : {"refuse", "keep", "rerun"}, optional
        What to do if the function, something that it names, or a value in the grid has changed
        since the store's points were computed: raise, use them all the same, or compute again
        those that the change bears on. With either of the last two, the grid may gain values.

    Returns
    -------
    xarray.Dataset
        With a dimension for each name of the grid. A number or an array is the variable
        ``value``; a dict or a result gives its own names, and a `discrete.Solution` also the
        last of each measure, such as ``final_distance``. ``error`` holds each point's error
        message, or nothing. Where a point failed, or is shorter than others, numbers are NaN.

    Examples
    --------
    >>> import dynsys
    >>> grid = {"gain": [1, 2, 3], "delay": [0.5, 1.0]}
    >>> result = dynsys.sweep(lambda gain, delay: gain * delay, grid, workers=1)
    >>> print(result["value"].sel(delay=0.5).values)
    [0.5 1.  1.5]
    """
    from dynsys.sweeps.dataset import assemble
    from dynsys.sweeps.point import as_point
    from dynsys.sweeps.store import Store

    points, key = Grid(grid), as_key(seed)
    seeded = _takes_rng(function, points)
    if if_changed not in ("refuse", "keep", "rerun"):
        raise InputError(f"if_changed must be 'refuse', 'keep' or 'rerun', got {if_changed!r:.60}.")
    saved = None if store is None else Store(store, function, points, key, if_changed)
    found = {index: old for index in points if saved and (old := saved.get(index)) is not None}
    tasks = {}
    for index in points:
        if index not in found:
            entropy = points.entropy(index, key) if seeded else None
            tasks[index] = partial(_call, function, points.arguments(index), entropy)
    errors: dict[Index, str] = dict.fromkeys(tasks, "Not run.")
    unsaved: list[str] = []
    outcomes = pool.each(tasks, executor=executor, workers=workers)
    bar = Progress("Sweeping", len(tasks), show=progress)
    with bar, contextlib.suppress(KeyboardInterrupt), contextlib.closing(outcomes):
        bar.update(0)
        for done, (index, outcome) in enumerate(outcomes, 1):
            bar.update(done)
            if not outcome.error:
                outcome = pool.attempt(partial(as_point, outcome.value))
            if outcome.error:
                errors[index] = outcome.error
                continue
            found[index] = outcome.value
            del errors[index]
            if saved and (error := pool.attempt(partial(saved.put, index, found[index])).error):
                unsaved.append(error)
    dataset = assemble(points, found, errors).assign_attrs(seed=key)
    if unsaved:
        warn(
            f"The result is whole, but the store lacks {len(unsaved)} of its points: {unsaved[0]}",
            RuntimeWarning,
        )
    if errors:
        first = min(errors)
        warn(
            f"{len(errors)} of {np.prod(points.shape)} points have no result; see the variable "
            f"'error'. The first is {points.point(first)}: {errors[first]}",
            RuntimeWarning,
        )
    return dataset


def _takes_rng(function: Callable[..., object], points: Grid) -> bool:
    if not callable(function):
        raise InputError(f"function must be callable, got {function!r:.60}.")
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
    except ValueError:
        return False
    seeded = "rng" in signature.parameters and "rng" not in points.labels
    keywords = [*points.labels, "rng"] if seeded else points.labels
    try:
        signature.bind(**dict.fromkeys(keywords))
    except TypeError as error:
        raise InputError(f"The grid does not fit the function's arguments: {error}.") from None
    return seeded


def _call(
    function: Callable[..., object], arguments: dict[str, Any], entropy: list[int] | None
) -> object:
    if entropy is None:
        return function(**arguments)
    return function(**arguments, rng=np.random.default_rng(entropy))
