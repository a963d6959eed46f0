"""How far from the optimum a run has ended, and the likely cause."""

from collections.abc import Mapping

import numpy as np

from discrete.running.run import Run
from dynsys.arguments import Floats
from dynsys.problems.nearest import WORSE

#: How the sentence on a shortfall starts.
FAR_MARK = "They are still"
_FAR_SHARE = 1e-3  # of the distance at the start, or as an optimality residual
# A cause is named once it alone can use up the default 1,000 iterations. A run needs some multiple
# of the condition number, which is the square of the ratio of scales, and of 1 / gap.
_UNEVEN_SCALES = 30
_ILL_CONDITIONED = 1000
_SLOW_MIXING = 0.01


def shortfall(run: Run, history: Mapping[str, Floats]) -> str:
    """Sentences for a run that is still far from the optimum; nothing for one that is near."""
    if not run.request.iterations:
        return ""
    if (distance := history.get("distance")) is not None:
        size = max(distance[0], run.stopping.size())
        if not distance[-1] > _FAR_SHARE * size:
            return ""
        is_comparable = distance[-1] < 10 * distance[0]
        share = f", {distance[-1] / distance[0]:.1%} of the first distance" if is_comparable else ""
        far = f"{FAR_MARK} {distance[-1]:.3g} from the optimum{share}."
    elif (residual := run.stopping.relative_residual(_FAR_SHARE)) > _FAR_SHARE:
        far = f"{FAR_MARK} far from the optimum, by a relative residual of {residual:.2g}."
    else:
        return ""
    if run.recorder.note == WORSE:  # which is the cause, and is said anyway
        return f" {far}"
    return f" {far} {_cause(run)}."


def _cause(run: Run) -> str:
    request, known, algorithm = run.request, run.known, run.algorithm
    links, settings, has_cost = request.links.spec, algorithm.settings, algorithm.needs.cost
    if has_cost and known.smooth and not run.is_random and not request.problem.private:
        scales = run.stopping.optimality.scales
        if (ratio := scales.max() / scales.min()) > _UNEVEN_SCALES:
            return (
                f"The features are badly scaled: that of component {scales.argmax()} is "
                f"{ratio:.3g} times that of {scales.argmin()}. Standardize them over all rows"
            )
    moments = request.problem.cost.spec.moments
    if moments and moments.times[-1] > 0.9 * run.iteration.count:
        return "The optimum moves, and they follow it with a lag"
    if run.is_random or (_draws_rows(run) and not algorithm.spec.batch):
        return "Random gradients leave noise: lower the step, raise the batch, or use GTSAGA"
    if settings.get("decay") == 0:
        return "A constant step stops short: give decay=, or use an exact method"
    if any(links.channel) or set(links.protocol.effects) - {"equally late"}:
        return "The messages are not exact, which may hold them back or lead them elsewhere"
    has_hessian = has_cost and not request.problem.coupling and known.has_hessian
    condition = known.lipschitz.mean() / known.curvature if has_hessian else 1
    if condition > _ILL_CONDITIONED:
        return (
            f"The condition number is {condition:,.0f}, as with correlated features: centre them, "
            "add a ridge, or run for longer"
        )
    if known.gap < _SLOW_MIXING:
        return f"The network mixes slowly, with a gap of {known.gap:.2g}: run for longer"
    return "Run for longer, or try discrete.tune" if has_cost else "Run for longer"


def _draws_rows(run: Run) -> bool:
    """Whether a batch is fewer rows than some agent has."""
    batch, rows = run.request.batch, run.request.problem.at(0).cost.spec.rows
    if not (batch and rows):
        return False
    return any(run.comm.gather(bool(batch < np.diff(rows.offsets).max(initial=0))))
