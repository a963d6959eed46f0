"""Two other model-free methods, to set D-SPA against."""

import numpy as np
from numpy.typing import NDArray

from dynsys import Trajectory
from dynsys.arguments import Floats, Ints, Seed, as_count, as_generator, as_number
from dynsys.errors import InputError
from windfarm.plants.base import SteadyFarmPlant
from windfarm.wakes.model import Bounds, CheckedBounds, WakeModel, seeking_bounds

_PROBE = 1e-3  # of induction: a difference over it is the slope to within about 1%
_YAW_UNIT = 200.0  # degrees that change the power about as an induction of 1 does


def limits_of(plant: SteadyFarmPlant, bounds: Bounds | None) -> CheckedBounds:
    """The checked bounds of a checked plant."""
    if not isinstance(plant, SteadyFarmPlant) or not plant.greedy().total:
        raise InputError(
            f"plant must be a SteadyPlant or a ParkPlant that makes power, got {plant!r:.60}."
        )
    return seeking_bounds(bounds, plant.wakes)


def _trajectory(
    plant: SteadyFarmPlant, method: str, path: list[Floats], cost: int, **settings: float
) -> Trajectory:
    """``cost`` is the number of evaluations for each step along the path."""
    theta = np.array(path)
    spent = cost * np.arange(len(path), dtype=np.float64)
    return Trajectory(
        spent,
        {"theta": theta, "z": plant.power(theta)},
        status="finished",
        final_time=spent[-1],
        final_state={"theta": theta[-1]},
        statistics={"method": method, "evaluations": int(spent[-1])},
        parameters=settings,
        agents=plant.farm.names,
        _time_label="plant evaluations",
    )


def ga_mppt(
    plant: SteadyFarmPlant,
    evaluations: int = 2000,
    *,
    gain: float = 0.01,
    bounds: Bounds | None = None,
) -> Trajectory:
    """Run gradient-ascent maximum power point tracking, and return ``theta`` and ``z``.

    Each turbine climbs its own power plus that of its nearest neighbour downstream, by finite
    differences. This is a reconstruction: Xu (2016), 4.5, describes the method only in words.
    Turbines that do not disturb each other's measurements are probed in one evaluation.

    Parameters
    ----------
    plant : ParkPlant or SteadyPlant
        The farm. Its geometry tells who is downstream.
    evaluations : int, optional
        The budget; the result's ``t`` counts them.
    gain : float, optional
        K, for power in units of the largest turbine's in free wind, and yaw in units of 200°.
    bounds : (lower, upper), optional
        The range of the set-points; by default that of the plant's optimal policy.
    """
    lower, upper = limits_of(plant, bounds)
    gain = as_number(gain, "gain", sign="positive")
    downstream, groups = _neighbours(plant.wakes)
    scale = _YAW_UNIT if plant.wakes.control.steers else 1.0
    unit = plant.greedy().power.max() / scale**2
    step = _PROBE * scale
    path = [np.clip(plant.wakes.control.greedy, lower, upper)]
    for _ in range(as_count(evaluations, "evaluations") // (1 + len(groups))):
        theta = path[-1]
        before, slope = plant.power(theta), np.zeros(theta.size)
        probe = np.where(theta + step > upper, -step, step)
        for group in groups:
            change = plant.power(np.where(group, theta + probe, theta)) - before
            behind = np.where(downstream >= 0, change[downstream], 0.0)
            slope[group] = ((change + behind) / probe)[group]
        path.append(np.clip(theta + gain * slope / unit, lower, upper))
    return _trajectory(plant, "GA-MPPT", path, 1 + len(groups), gain=gain)


def _neighbours(wakes: WakeModel) -> tuple[Ints, list[NDArray[np.bool_]]]:
    """The nearest turbine in each one's wake, or −1; and masks of those to probe together."""
    import networkx as nx

    affects = wakes.influence().tocsr()
    reach = affects.T.tocsr()
    along = wakes.farm.wind_frame(wakes.wind_direction)[0]
    downstream, conflicts = np.full(along.size, -1), nx.empty_graph(along.size)
    for i in range(along.size):
        waked = np.setdiff1d(reach[[i]].indices, [i])
        measured = [i]
        if waked.size:
            downstream[i] = waked[np.argmin(along[waked])]
            measured.append(downstream[i])
        conflicts.add_edges_from((i, j) for j in affects[measured].indices.tolist() if j != i)
    colour = np.array([c for _, c in sorted(nx.greedy_color(conflicts).items())])
    return downstream, [colour == c for c in range(colour.max() + 1)]


def safe_experimentation(
    plant: SteadyFarmPlant,
    evaluations: int = 2000,
    *,
    exploration: float | None = None,
    bounds: Bounds | None = None,
    seed: Seed = None,
) -> Trajectory:
    """Run safe-experimentation random search, and return the best ``theta`` so far, and ``z``.

    Some turbines try a random set-point, and all keep the trial if the farm's total rose, which
    each must be told. Source: Marden, Ruben and Pao (2013).

    Parameters
    ----------
    plant, evaluations, bounds
        As for `ga_mppt`.
    exploration : float, optional
        The chance ε that a turbine experiments; by default one over their number.
    seed : int or numpy.random.Generator, optional
        The seed.
    """
    lower, upper = limits_of(plant, bounds)
    generator = as_generator(seed)
    chance = 1 / lower.size if exploration is None else as_number(exploration, "exploration")
    if not 0 < chance <= 1:
        raise InputError(f"exploration is a probability above 0, got {chance:g}.")
    path = [np.clip(plant.wakes.control.greedy, lower, upper)]
    best = plant.power(path[0]).sum()
    for _ in range(as_count(evaluations, "evaluations")):
        while not (trying := generator.random(lower.size) < chance).any():
            pass  # a round in which nobody tries costs no evaluation
        trial = np.where(trying, generator.uniform(lower, upper), path[-1])
        total = plant.power(trial).sum()
        path.append(trial if total > best else path[-1])
        best = max(best, total)
    return _trajectory(plant, "safe experimentation", path, 1, exploration=chance)
