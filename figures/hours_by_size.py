"""Hours to 90% of the gain against the size of the farm, for local D-SPA and for the thesis's."""

import numpy as np

import windfarm
from dynsys.plotting import legend
from figures.common import Drawn, panels


def _farm(rows: int, columns: int) -> windfarm.Farm:
    east, north = 560.0 * np.mgrid[:columns, :rows].reshape(2, -1)
    return windfarm.Farm(east, north, 80.0)


def _instant_hours(farm: windfarm.Farm) -> float:
    plant = windfarm.ParkPlant(farm)
    run, greedy = windfarm.seek(plant), plant.greedy().total
    share = (plant.power(run.theta).sum(axis=1) - greedy) / (plant.optimal().total - greedy)
    return float(run.t[np.flatnonzero(share < 0.9)[-1] + 1] / 3600)


def draw(
    shapes: tuple[tuple[int, int], ...] = ((3, 4), (5, 8), (10, 12), (16, 20), (25, 40)),
) -> Drawn:
    figure, ax = panels()
    farms = [_farm(*shape) for shape in shapes]
    local = {}
    for farm in farms:
        plant = windfarm.DynamicPlant(farm, gusts=False, period=5.0)
        local[farm.turbines] = windfarm.simulate(plant, hours=6).hours_to_90 or np.nan
    instant = {farm.turbines: _instant_hours(farm) for farm in farms if farm.turbines <= 120}
    ax.loglog(list(local), list(local.values()), "o-", label="local D-SPA,\nwakes that travel")
    ax.loglog(list(instant), list(instant.values()), "s--", label="D-SPA,\ninstant wakes")
    ax.set(xlabel="turbines", ylabel="hours to 90% of the gain", ylim=(0.1, 2.5))
    ax.set_xticks(list(local), [f"{size:,}" for size in local])
    ax.set_yticks(ticks := [0.1, 0.2, 0.5, 1, 2], map(str, ticks))
    ax.minorticks_off()
    legend(ax)
    measured = {f"local, {size}": hours for size, hours in local.items()}
    return figure, measured | {f"thesis, {size}": hours for size, hours in instant.items()}
