"""The optimal policy where the power has flat parts and several peaks."""

import numpy as np

from dynsys.arguments import Floats
from windfarm.flow.model import FlowWakes
from windfarm.wakes.model import Bounds
from windfarm.wakes.policies import Climb, checked_bounds, climb

_TOLERANCE = 1e-11
_ROUNDS = 6
_MOST_FLIPS = 300  # turbines for which the other side is tried


def best_set_points(wakes: FlowWakes, bounds: Bounds | None) -> Floats:
    """Climb from each of the control's starts, and then again from changes to the best."""
    limits = checked_bounds(bounds, wakes.control, wakes.running.size)
    objective, greedy = wakes.objective(), np.clip(wakes.control.greedy, *limits)
    best = Climb(greedy, objective(greedy)[0], converged=True)
    for start in wakes.control.starts:
        if (found := climb(objective, start, limits, _TOLERANCE)).beats(best):
            best = found
    for _ in range(_ROUNDS):
        restart = _other_sides if wakes.physics.steers else _just_derated
        found = climb(objective, restart(wakes, best.set_points, limits), limits, _TOLERANCE)
        gain = found.total - best.total
        best = found if found.beats(best) else best
        if gain <= 1e-7 * best.total:
            break
    if wakes.physics.steers:
        return best.set_points
    # A turbine that does not reach its set-point is greedy, and stays so in other winds.
    reached = wakes.solve(best.set_points).shed[:, 0, 0] > best.set_points - 1e-9
    return np.where(reached, best.set_points, np.maximum(greedy, best.set_points))


def _just_derated(wakes: FlowWakes, set_points: Floats, limits: tuple[Floats, Floats]) -> Floats:
    """Above the induction at which a turbine runs, there is no gradient to follow."""
    used = wakes.solve(set_points).shed[:, 0, 0]
    return np.where((used > 0) & (used < set_points + 1e-5), used - 1e-3, set_points)


def _other_sides(wakes: FlowWakes, yaw: Floats, limits: tuple[Floats, Floats]) -> Floats:
    """From upwind to downwind, steer a wake to the other side, or further, wherever that helps."""
    yaw, total = yaw.copy(), wakes.power(yaw).sum()
    for j in wakes.flow.pairs.order[0, :_MOST_FLIPS]:
        for angle in (-yaw[j], 0.6 * limits[0][j], 0.6 * limits[1][j]):
            trial = yaw.copy()
            trial[j] = np.clip(angle, limits[0][j], limits[1][j])
            if (power := wakes.power(trial).sum()) > total:
                yaw, total = trial, power
    return yaw
