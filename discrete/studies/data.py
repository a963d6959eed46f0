"""From a user's file to a problem whose rows are shared out among agents."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from discrete.studies.features import Samples, samples_of
from discrete.studies.libsvm import is_libsvm, read_libsvm
from dynsys import costs, examples, prox
from dynsys.arguments import Floats, SparseMatrix, as_count, as_generator, as_number, listing
from dynsys.errors import InputError, warn
from dynsys.problems.problem import Problem
from dynsys.results.paths import PathLike, as_path
from dynsys.tables.reader import read_table

_MAX_CLASSES = 100  # a target with more values is taken for a quantity, or for names
_FEW_VALUES = 10  # a target with no more whole values than this may well hold classes
_MAX_NUMBERS = 2**27  # 1 GB, in the agents' points


class Data(NamedTuple):
    """Features with a name for each, and targets; two classes are −1 and +1, and more 0, 1, …."""

    names: list[str]
    features: Floats | SparseMatrix
    targets: Floats
    loss: str
    means: Floats
    scales: Floats
    classes: list[float | str]


def read_data(
    path: PathLike,
    target: str | None,
    loss: str | None,
    *,
    standardize: bool,
    exclude: Sequence[str] = (),
    categories: Sequence[str] = (),
    header: bool | None = None,
    sheet: str | None = None,
) -> Data:
    """A table, or a LIBSVM file. Sparse features are scaled, but not centred."""
    file = as_path(path)
    if is_libsvm(file):
        if target not in (None, "1") or categories or header or sheet:
            raise InputError(
                f"{file} is a LIBSVM file, whose target comes first; leave out --target, "
                "--categorical, --header and --sheet."
            )
        samples = _of_libsvm(*read_libsvm(file), exclude)
    else:
        expected = [name for name in (target,) if name and not name.isdigit() and name != "last"]
        table = read_table(file, expect=expected, header=header, sheet=sheet)
        samples = samples_of(table, target, exclude, categories)
    loss, targets, classes = _targets(samples.targets, loss, f"{file}: {target or 'the target'!r}")
    features: Any = samples.features
    if max(abs(features).max(), np.abs(targets).max()) > 1e100:
        raise InputError(f"{file} has numbers beyond 1e100, whose squares overflow.")
    means, scales = np.zeros(features.shape[1]), np.ones(features.shape[1])
    if standardize and sparse.issparse(features):
        largest = abs(features).max(axis=0).toarray()
        scales = np.where(largest > 0, largest, 1.0)
        features = sparse.csr_array(features / scales)
    elif standardize:
        means = features.mean(axis=0)
        scales = np.where(np.ptp(features, axis=0), features.std(axis=0), 1.0)
        features = (features - means) / scales
    return Data(samples.names, features, targets, loss, means, scales, classes)


def _of_libsvm(
    targets: Floats, features: SparseMatrix, first: int, exclude: Sequence[str]
) -> Samples:
    """A feature that no row has is left out."""
    present = np.unique(features.indices)
    names = [str(index + first) for index in present]
    if unknown := set(exclude) - set(names):
        raise InputError(f"--exclude takes the indices of features; no row has {listing(unknown)}.")
    parts = features.data, present.searchsorted(features.indices), features.indptr
    kept = np.flatnonzero(~np.isin(names, list(exclude)))
    if not kept.size:
        raise InputError("No feature is left.")
    return Samples([names[k] for k in kept], sparse.csr_array(parts)[:, kept], targets)


def _targets(
    values: NDArray[Any], loss: str | None, where: str
) -> tuple[str, Floats, list[float | str]]:
    """The loss, the targets as numbers, and the classes, if they are such."""
    classes, codes = np.unique(values, return_inverse=True)
    is_text, count = values.dtype.kind == "U", len(classes)
    are_labels = is_text or not (classes % 1).any()
    if loss is None and not is_text and are_labels and 2 < count <= _FEW_VALUES:
        warn(
            f"{where} has {count} values, which are taken as amounts. If they are classes, give "
            "--loss multinomial.",
            UserWarning,
        )
    loss = loss or ("logistic" if count == 2 or is_text else "least-squares")
    if loss in ("least-squares", "huber") and not is_text:
        return loss, values, []
    if count == 2 and loss != "multinomial":
        return loss, 2.0 * codes - 1.0, classes.tolist()
    if (
        loss in ("logistic", "multinomial")
        and are_labels
        and 2 <= count <= min(_MAX_CLASSES, len(values) / 3)
    ):
        return "multinomial", codes.astype(np.float64), classes.tolist()
    raise InputError(
        f"{where} must hold two classes for this loss, a few for the multinomial, "
        f"or numbers for regression; it has {count} values: {listing(classes)}."
    )


def problem_of(
    data: Data, agents: int, *, ridge: float | None, l1: float, seed: int, by_label: bool = False
) -> Problem:
    """Deal the rows out. ``ridge`` and ``l1`` weigh the whole problem, not each agent."""
    rows, runs = len(data.targets), len(data.classes) if data.loss == "multinomial" else 1
    if as_count(agents, "--agents") > rows:
        raise InputError(f"{rows} rows are too few for {agents} agents; lower --agents.")
    if agents * runs * len(data.names) > _MAX_NUMBERS:
        raise InputError(f"{len(data.names):,} features are too many for {agents} agents.")
    order = as_generator(seed).permutation(rows)
    order = order[np.argsort(data.targets[order], kind="stable")] if by_label else order
    parts = np.array_split(order, agents)
    b, l1 = [data.targets[part] for part in parts], as_number(l1, "--l1", sign="non-negative")
    if ridge is None:
        ridge = 0.0 if data.loss in ("least-squares", "huber") else 1.0
    ridge = as_number(ridge, "--ridge", sign="positive" if data.loss == "svm" else "non-negative")
    if data.loss == "svm":
        if l1:
            raise InputError("The SVM takes no --l1; use --loss logistic with it.")
        return examples.SVM([data.features[part] for part in parts], b, penalty=1 / ridge)
    if sparse.issparse(data.features):
        A = sparse.hstack([data.features, np.ones((rows, 1))], format="csr")
    else:
        A = np.column_stack([data.features, np.ones(rows)])
    kind = {
        "least-squares": costs.LeastSquares,
        "logistic": costs.Logistic,
        "multinomial": costs.Multinomial,
        "huber": costs.Huber,
    }[data.loss]
    weights = np.tile(np.append(np.full(len(data.names), l1 / agents), 0.0), runs)
    regularizer = prox.L1(weights[None]) if l1 else None
    cost = kind([A[part] for part in parts], b, ridge=ridge / agents)
    return Problem(cost, regularizer=regularizer)
