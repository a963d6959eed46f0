"""Entries that were near zero while that was unstable.

An error below the absolute tolerance is harmless while it decays. If it grows, it decides when the
state leaves zero and on which side, and a stiff solver may even keep the state there. Such entries
need a tolerance that is relative to their present size, however small that is.
"""

from functools import partial

import numpy as np

from dynsys.arguments import Floats, Ints, Phasors
from dynsys.errors import RunError
from dynsys.evaluation.clock import bound_clock
from dynsys.evaluation.differences import Function
from dynsys.jit.kernels import kernel
from dynsys.simulation.job import Job
from dynsys.simulation.sizes import Sizes

#: Below this share of its size, an entry's default atol is over a hundred times rtol of it.
_NEAR_ZERO = 1e-5
#: The step of the differences, as a share of that.
_STEP = 1e-3
#: The new size, as a share of the old. That leaves the tolerance relative.
_RELATIVE = 1e-50
#: A mode counts if it grows by so many factors of e in the run.
_GROWTH = 5.0
#: With step × rate below this, RK45 errs by under 1e-6 over 30 factors of e, whatever the size.
_RESOLVED = 0.15
#: The samples are thinned to about this many values, so that looking costs little.
_VALUES = 16_000
#: The dimension of the Krylov space, and the most times at which it is built.
_DIMENSION, _TIMES = 16, 3


def sizes_for_regrowth(job: Job, sizes: Sizes) -> Sizes | None:
    """Sizes for another run, if this one has had such entries."""
    stride = max(job.filled * job.x.size // _VALUES, 1)
    limits = np.where(sizes.is_open, _NEAR_ZERO * sizes.values, 0.0)
    rows = np.empty(job.filled, np.int64)
    count = _rows_before_growth(job.samples[: job.filled], stride, limits, rows)
    chosen = sorted({rows[k * (count - 1) // (_TIMES - 1)] for k in range(_TIMES) if count})
    points: list[tuple[float, Floats]] = [
        (job.times[row], job.samples[row, : job.x.size]) for row in chosen
    ]
    if job.statistics.get("jacobians"):  # a stiff solver damps a growing mode that it steps over
        points.append((job.t, job.x))
    bound_clock(job.space.clock, -np.inf, np.inf)
    for t, x in points:
        is_near = np.abs(x) < limits
        if x[is_near].any():
            # A little way out, the differences meet no kink or bound that lies at zero.
            offsets = np.where(is_near, limits, 0.0)
            beside = x + np.copysign(offsets, x)
            rates = _eigenvalues(partial(job.space.rhs, t), beside, _STEP * offsets)
            growing = rates[rates.real * job.t > _GROWTH]
            if growing.size and not _resolves(job, float(np.abs(growing).max())):
                values = np.where(is_near, _RELATIVE * sizes.values, sizes.values)
                return sizes._replace(values=values)
    return None


@kernel(borrows=True)
def _rows_before_growth(samples: Floats, stride: int, limits: Floats, rows: Ints) -> int:
    """List the rows in which an entry has been near zero twice, and then leaves; count those."""
    count = 0
    for row in range(stride, len(samples) - stride, stride):
        before, here, after = samples[row - stride], samples[row], samples[row + stride]
        for i, limit in enumerate(limits):
            if 0 < abs(here[i]) < limit <= abs(after[i]) and 0 < abs(before[i]) < limit:
                rows[count] = row
                count += 1
                break
    return count


def _resolves(job: Job, rate: float) -> bool:
    """Whether all the steps were short enough for such a mode anyway, as ahead of a front."""
    is_explicit = not (job.statistics.get("jacobians") or job.is_solved.any())
    is_runge_kutta = job.statistics["method"] in ("compiled", "RK45", "DOP853")
    return is_explicit and is_runge_kutta and rate * job.longest_step < _RESOLVED


def _eigenvalues(derivative: Function, x: Floats, steps: Floats) -> Phasors:
    """Arnoldi's, of the Jacobian of the entries that have a step."""
    places = np.flatnonzero(steps)
    vector = np.random.default_rng(0).standard_normal(places.size)
    basis, images = np.zeros((2, 0, places.size))
    try:
        at_point = derivative(x)
        for _ in range(min(places.size, _DIMENSION)):
            length = np.linalg.norm(vector)
            for _ in range(2):  # once leaves too much of the basis in it
                vector = vector - basis.T @ (basis @ vector)
            if not np.linalg.norm(vector) > 1e-8 * length:
                break
            basis = np.vstack([basis, vector / np.linalg.norm(vector)])
            moved = x.copy()
            moved[places] += steps[places] * basis[-1]
            vector = (derivative(moved) - at_point)[places] / steps[places]
            images = np.vstack([images, vector])
    except RunError:  # out of the functions' domain
        return np.zeros(0, complex)
    return np.linalg.eigvals(basis @ images.T).astype(complex)
