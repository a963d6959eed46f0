"""The controllers that every other is compared with. They may use the model; no scheme may."""

import numpy as np

import dynsys
from dynsys.arguments import Floats
from windfarm.control.contract import BlockController, Request, greedy_command
from windfarm.control.table import table_block, table_command, table_for_run
from windfarm.site.table import SetPointTable

#: Up to so many changes, which are two weeks of ten-minute rows, each gets its own optimum.
_MOST_OPTIMA = 2016


def greedy_controller(request: Request) -> BlockController:
    """Each turbine makes the most for itself."""
    request.refuse_settings("greedy")
    signal = dynsys.Signal("u", greedy_command(request.plant))
    return BlockController(signal, "greedy", can_pause=True)


class TableController(BlockController):
    """The user's table or else the model's, in the direction that the turbines read."""

    is_table = True

    def __init__(self, request: Request) -> None:
        request.refuse_settings("table")
        block = table_block(request.plant, baseline_table(request))
        super().__init__(block, "table", can_pause=True)


def baseline_table(request: Request) -> SetPointTable:
    """That of `TableController`."""
    return request.table or _model_table(request)


def _model_table(request: Request) -> SetPointTable:
    found = request.found
    if found.table is None:
        found.table = table_for_run(
            request.plant, request.duration, request.bounds, request.progress
        )
    return found.table


def is_optimum_tabulated(request: Request) -> bool:
    """If the direction is uncertain, a moment's optimum is not the best that a turbine can do."""
    errors = request.plant.errors
    if errors["direction_deviation"] or errors["deadband"]:
        return True
    return starts_of_conditions(request).size > _MOST_OPTIMA


def optimal_controller(request: Request) -> BlockController:
    """The model's optimum for the conditions of each moment, or its table with the true north."""
    request.refuse_settings("optimal")
    plant = request.plant
    block: dynsys.System
    if is_optimum_tabulated(request):
        block = table_block(plant, _model_table(request), north=plant.errors["direction_bias"])
    else:
        starts = starts_of_conditions(request)
        commands = optimal_commands(request, starts)
        block = dynsys.Signal("u", commands, times=starts, interpolation="hold")
    return BlockController(block, "optimal", can_pause=True)


def starts_of_conditions(request: Request) -> Floats:
    """Time zero, and each time in the run at which the wind or an outage changes."""
    changes = request.plant.schedule.changes
    return np.append(0.0, changes[(changes > 0) & (changes <= request.duration)])


def optimal_commands(request: Request, times: Floats) -> Floats:
    """A row for each time."""
    if is_optimum_tabulated(request):
        return table_command(request.plant, _model_table(request), times)
    return np.array([_optimum_at(request, time) for time in times])


def _optimum_at(request: Request, time: float) -> Floats:
    """A turbine that is offline is greedy, so that it restarts as such."""
    moment, optima = request.plant.schedule.at(time), request.found.optima
    if moment not in optima:
        steady = request.plant.at(time)
        best = steady.optimal(bounds=request.bounds).set_points
        optima[moment] = np.where(steady.wakes.running, best, steady.wakes.control.greedy)
    return optima[moment]
