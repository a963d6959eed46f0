"""From a user's table to a problem whose rows are shared out among agents."""

from typing import NamedTuple

import numpy as np

from dynsys import costs, examples, prox
from dynsys.arguments import Floats, as_count, as_generator, as_number, listing
from dynsys.errors import InputError, warn
from dynsys.problems.problem import Problem
from dynsys.results.paths import PathLike
from dynsys.tables.reader import read_table


class Data(NamedTuple):
    """Features with a name for each, and targets; two classes are −1 and +1."""

    names: list[str]
    features: Floats
    targets: Floats
    loss: str
    means: Floats
    scales: Floats


def read_data(path: PathLike, target: str, loss: str | None, *, standardize: bool) -> Data:
    """Every numeric column but the target is a feature. The loss is logistic for two classes."""
    table = read_table(path, expect=(target,))
    column = table.column(target)
    others = [other for other in table.columns if other.position != column.position]
    numeric = [other for other in others if other.is_numeric and other.name]
    if not numeric:
        raise InputError(f"{table.source} has no numeric column beside {column.name!r}.")
    if len(numeric) < len(others):
        skipped = [
            other.name or f"unnamed column {other.position + 1}"
            for other in others
            if other not in numeric
        ]
        warn(
            f"Columns without a name or plain numbers are left out: {listing(skipped)}.",
            UserWarning,
        )
    values = column.numbers() if column.is_numeric else np.array(column.text())
    if not column.is_numeric and "" in values:
        raise InputError(f"{column.where(values.tolist().index(''))}: the class is missing.")
    classes = np.unique(values)
    loss = loss or ("logistic" if len(classes) == 2 else "least-squares")
    if loss in ("logistic", "svm") or not column.is_numeric:
        if len(classes) != 2:
            raise InputError(
                f"{table.source}: {column.name!r} must hold two classes for this loss, or numbers "
                f"for regression; it has {len(classes)} values: {listing(classes)}."
            )
        values = np.where(values == classes[1], 1.0, -1.0)
    features = np.column_stack([other.numbers() for other in numeric])
    if max(np.abs(features).max(), np.abs(values).max()) > 1e100:
        raise InputError(f"{table.source} has numbers beyond 1e100, whose squares overflow.")
    means, scales = np.zeros(len(numeric)), np.ones(len(numeric))
    if standardize:
        means = features.mean(axis=0)
        scales = np.where(np.ptp(features, axis=0), features.std(axis=0), 1.0)
    names = [other.name for other in numeric]
    return Data(names, (features - means) / scales, values, loss, means, scales)


def problem_of(data: Data, agents: int, *, ridge: float | None, l1: float, seed: int) -> Problem:
    """Deal the rows out at random. ``ridge`` and ``l1`` weigh the whole problem, not each agent."""
    rows = len(data.targets)
    if as_count(agents, "--agents") > rows:
        raise InputError(f"{rows} rows are too few for {agents} agents; lower --agents.")
    parts = np.array_split(as_generator(seed).permutation(rows), agents)
    b, l1 = [data.targets[part] for part in parts], as_number(l1, "--l1", sign="non-negative")
    if ridge is None:
        ridge = 1.0 if data.loss in ("logistic", "svm") else 0.0
    ridge = as_number(ridge, "--ridge", sign="positive" if data.loss == "svm" else "non-negative")
    if data.loss == "svm":
        if l1:
            raise InputError("The SVM takes no --l1; use --loss logistic with it.")
        return examples.SVM([data.features[part] for part in parts], b, penalty=1 / ridge)
    A = [np.column_stack([data.features[part], np.ones(len(part))]) for part in parts]
    kind = {"least-squares": costs.LeastSquares, "logistic": costs.Logistic, "huber": costs.Huber}
    weights = np.append(np.full(len(data.names), l1 / agents), 0.0)
    regularizer = prox.L1(weights[None]) if l1 else None
    return Problem(kind[data.loss](A, b, ridge=ridge / agents), regularizer=regularizer)
