"""The two controllers that every other is compared with. Both use the model; no scheme may."""

import numpy as np

import dynsys
from dynsys.arguments import Floats
from windfarm.control.contract import BlockController, Request, greedy_command


def greedy_controller(request: Request) -> BlockController:
    """Each turbine makes the most for itself."""
    request.refuse_settings("greedy")
    return BlockController(dynsys.Signal("u", greedy_command(request.plant)), "greedy")


def optimal_controller(request: Request) -> BlockController:
    """The steady model's optimum for the conditions of each moment, which it knows at once."""
    request.refuse_settings("optimal")
    starts = starts_of_conditions(request)
    commands = [optimal_command(request, start) for start in starts]
    signal = dynsys.Signal("u", commands, times=starts, interpolation="hold")
    return BlockController(signal, "optimal")


def starts_of_conditions(request: Request) -> Floats:
    """Time zero, and each time in the run at which the wind or an outage changes."""
    changes = request.plant.schedule.changes
    return np.append(0.0, changes[(changes > 0) & (changes <= request.duration)])


def optimal_command(request: Request, time: float) -> Floats:
    """A turbine that is offline is greedy, so that it restarts as such."""
    moment = request.plant.schedule.at(time)
    if moment not in request.optima:
        steady = request.plant.at(time)
        best = steady.optimal(bounds=request.bounds).set_points
        request.optima[moment] = np.where(steady.wakes.running, best, steady.wakes.control.greedy)
    return request.optima[moment]
