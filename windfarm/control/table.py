"""The baseline that engineers use: a look-up table that is optimized on the wake model."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import dynsys
from dynsys.arguments import Floats, as_number, listing
from dynsys.blocks.signal import last_before
from dynsys.errors import InputError, warn
from dynsys.jit.kernels import kernel
from dynsys.progress import Progress
from windfarm.plants.dynamic import DynamicPlant
from windfarm.plants.steady import SteadyPlant, in_moment
from windfarm.site.farm import Farm
from windfarm.site.series import Moment, rows_at
from windfarm.site.table import SetPointTable
from windfarm.wakes.model import Bounds, checked_bounds
from windfarm.wakes.uncertain import set_points_by_speed, with_uncertainty

_TOP_SPEED = 25.0  # m/s, the usual cut-out; a table goes further only for a series that does
#: Degrees between a table's rows. With less uncertainty than this, it needs twice as many rows.
_STEP = 2.0
_DEVIATIONS_IN_DEADBAND = 3.0  # of an error that is reset to zero whenever it reaches the edge
_MAX_UNCERTAINTY = 30.0  # degrees
_VARIATION_REACH = 5.0  # standard deviations, beyond which a vane all but never reads
_LONGEST_GAP = 3.5  # usual steps between rows, across which a table is still interpolated
_WIDEST_STEP = 30.0  # degrees, as in a rose of twelve sectors


def optimal_table(
    plant: DynamicPlant | SteadyPlant,
    *,
    uncertainty: float | None = None,
    bounds: Bounds | None = None,
    progress: bool | None = None,
) -> SetPointTable:
    """Return the set-points that are best by the wake model, for every direction and speed.

    They maximize the mean power over a normal error in the direction. The table has a row for
    every 2°, or every 1° if the uncertainty is less than 2°, and every 1 m/s. Under a series with
    turbulence of its own, each speed has the median turbulence of its rows.

    Parameters
    ----------
    plant : DynamicPlant or SteadyPlant
        The farm and its models.
    uncertainty : float, optional
        The standard deviation of that error, in degrees. By default what the plant's
        ``direction_deviation`` and ``deadband`` cause, and none for a steady plant.
    bounds : (lower, upper), optional
        As for `SteadyPlant.optimal`.
    progress : bool, optional
        By default a bar appears in a terminal or notebook, if it takes long.

    Examples
    --------
    In wind 4° off the row, the first turbine yaws by 22° to steer its wake past the second:

    >>> import windfarm
    >>> row = windfarm.Farm([0, 400], [0, 0], 80, turbine=windfarm.load_turbine("v80"))
    >>> table = windfarm.optimal_table(windfarm.SteadyPlant(row, control="yaw"), uncertainty=3.0)
    >>> round(table.to_pandas()["T1"].loc[274.0, 8.0])
    22
    """
    if not isinstance(plant, DynamicPlant | SteadyPlant):
        raise InputError(f"plant must be a DynamicPlant or a SteadyPlant, got {plant!r:.60}.")
    if uncertainty is None:
        uncertainty = uncertainty_of(plant) if isinstance(plant, DynamicPlant) else 0.0
    uncertainty = as_number(uncertainty, "uncertainty", sign="non-negative")
    if uncertainty > _MAX_UNCERTAINTY:
        raise InputError(f"uncertainty must be at most {_MAX_UNCERTAINTY:g}°, got {uncertainty:g}.")
    directions, speeds = _axes(plant, uncertainty)
    needed = np.ones((directions.size, speeds.size), bool)
    return _optimized(plant, uncertainty, needed, bounds, progress)


def uncertainty_of(plant: DynamicPlant) -> float:
    """The variation's deviation, or that of an error within the deadband if that is more.

    Allowing for both at once makes a table too timid: it earns 2 to 6% less in a measured year.
    """
    errors = plant.errors
    return max(errors["direction_deviation"], errors["deadband"] / _DEVIATIONS_IN_DEADBAND)


def table_for_run(
    plant: DynamicPlant, duration: float, bounds: Bounds | None, progress: bool | None
) -> SetPointTable:
    """That of `optimal_table` in the winds that a run may read, and greedy in the others."""
    from scipy import ndimage

    uncertainty, wind, errors = uncertainty_of(plant), plant.schedule.wind, plant.errors
    directions, speeds = _axes(plant, uncertainty)
    step, rows = directions[1], slice(int(rows_at(wind, duration)) + 1)
    needed = np.zeros((directions.size, speeds.size), bool)
    for bias in (0.0, errors["direction_bias"]):
        for to_row in (np.floor, np.ceil):
            row = to_row((wind.direction[rows] + bias) / step).astype(int) % directions.size
            needed[row, np.floor(wind.speed[rows]).astype(int)] = True
            needed[row, np.ceil(wind.speed[rows]).astype(int)] = True
    reach = math.ceil(_VARIATION_REACH * errors["direction_deviation"] / step)
    needed = ndimage.maximum_filter1d(needed, 2 * reach + 1, axis=0, mode="wrap")
    return _optimized(plant, uncertainty, needed, bounds, progress)


def _axes(plant: DynamicPlant | SteadyPlant, uncertainty: float) -> tuple[Floats, Floats]:
    step = _STEP if uncertainty >= _STEP else _STEP / 2
    top = math.ceil(max(plant.wind.speed.max(), _TOP_SPEED))
    return np.arange(0.0, 360.0, step), np.arange(top + 1.0)


def _optimized(
    plant: DynamicPlant | SteadyPlant,
    uncertainty: float,
    needed: NDArray[np.bool_],
    bounds: Bounds | None,
    progress: bool | None,
) -> SetPointTable:
    like = plant.at(0.0)
    assert isinstance(like, SteadyPlant)
    offline = like.offline if like is plant else ()  # no table knows of trips
    limits, (directions, speeds) = checked_bounds(bounds, like.wakes), _axes(plant, uncertainty)
    turbulences = _turbulence_by_speed(plant, speeds)
    values = np.tile(np.clip(like.wakes.control.greedy, *limits), (*needed.shape, 1))
    rows = np.flatnonzero(needed.any(axis=1))
    with Progress("Optimizing the table", rows.size, show=progress) as bar:
        for done, row in enumerate(rows):
            models = {
                each: with_uncertainty(
                    in_moment(like, Moment(directions[row], 0.0, offline, each)).wakes, uncertainty
                )
                for each in set(turbulences)
            }
            winds = [models[each].at_speed(v) for v, each in zip(speeds, turbulences, strict=True)]
            values[row] = set_points_by_speed(winds, needed[row], limits)
            bar.update(done + 1)
    return SetPointTable(directions, values, speed=speeds, names=like.farm.names)


def _turbulence_by_speed(plant: DynamicPlant | SteadyPlant, speeds: Floats) -> list[float | None]:
    wind = plant.schedule.wind if isinstance(plant, DynamicPlant) else plant.wind
    if wind.turbulence is None:
        return [None] * speeds.size
    met = np.unique(wind.speed.round())
    medians = [np.median(wind.turbulence[wind.speed.round() == speed]) for speed in met]
    return list(np.interp(speeds, met, medians).tolist())


class _Lookup(NamedTuple):
    """A table as its kernel reads it, with the free wind speed of a mast."""

    directions: Floats  # with one more on either side of the circle
    speeds: Floats
    values: Floats
    greedy: float
    north: float  # degrees that are taken off the direction read
    mast_times: Floats
    mast_speeds: Floats


def table_block(plant: DynamicPlant, table: SetPointTable, north: float = 0.0) -> dynsys.Block:
    """From each turbine's measured ``direction`` to ``u``."""
    size = plant.farm.turbines
    return dynsys.Block(
        "table",
        inputs={"direction": size},
        outputs={"u": size},
        parameters={"lookup": _lookup(plant, table, north)},
        output=_look_up,
        period=plant.dynamics["period"],
    )


def table_command(plant: DynamicPlant, table: SetPointTable, times: Floats) -> Floats:
    """The set-points in the series' own direction, with a row for each time."""
    lookup, commands = _lookup(plant, table, 0.0), np.empty((times.size, plant.farm.turbines))
    wind = plant.schedule.wind
    directions = wind.direction[rows_at(wind, times)]
    for time, direction, command in zip(times, directions, commands, strict=True):
        _look_up(time, np.full(command.size, direction), lookup, command)
    return commands


def _lookup(plant: DynamicPlant, table: SetPointTable, north: float) -> _Lookup:
    like, wind = plant.at(0.0), plant.schedule.wind
    greedy, values = like.wakes.control.greedy, _in_order_of(plant.farm, table)
    least, most = like.wakes.control.limits
    if values.min() < least or values.max() > most:
        raise InputError(
            f"The table holds {values.min():g} to {values.max():g}, but a set-point of "
            f"{like.control} lies between {least:g} and {most:g}. Is it for the other --control?"
        )
    if like.control == "yaw" and values.min() > 0 and values.max() < 1:
        warn("The table's yaws all lie between 0° and 1°. Is it one of inductions?", UserWarning)
    speeds = table.speed
    if speeds is None:
        speeds = _axes(plant, 0.0)[1]
        values = _where_gainful(like, table.direction, speeds, values)
    directions, values = _round_the_circle(table.direction, values, greedy)
    mast = wind.time.copy(), wind.speed.copy()
    return _Lookup(directions, speeds.copy(), values, greedy, north, *mast)


def _in_order_of(farm: Farm, table: SetPointTable) -> Floats:
    if len(table.names) != farm.turbines:
        raise InputError(
            f"The table has {len(table.names)} turbines, and the farm {farm.turbines}."
        )
    positions = [farm.index(name) for name in table.names]
    if lacking := [farm.names[j] for j in np.setdiff1d(range(farm.turbines), positions)]:
        raise InputError(f"The table has no column for {listing(lacking)}.")
    return table.set_points[..., np.argsort(positions)]


def _where_gainful(like: SteadyPlant, directions: Floats, speeds: Floats, values: Floats) -> Floats:
    """A table without speeds, at each of these at which some turbine runs below its rating."""
    greedy = np.full(like.farm.turbines, like.wakes.control.greedy)
    by_speed = np.tile(greedy, (directions.size, speeds.size, 1))
    for row, direction in enumerate(directions):
        wakes = like.in_wind(direction, 0.0).wakes
        gainful = [wakes.at_speed(speed).below_rating(greedy).any() for speed in speeds]
        by_speed[row, gainful] = values[row]
    return by_speed


def _round_the_circle(directions: Floats, values: Floats, greedy: float) -> tuple[Floats, Floats]:
    """Put greedy rows at the edges of each gap, and repeat the first and last row beyond north."""
    steps = np.diff(directions, append=directions[0] + 360)
    usual = min(float(np.quantile(steps, 0.5, method="lower")), _WIDEST_STEP)
    is_gap = steps > max(_LONGEST_GAP * usual, _WIDEST_STEP)
    edges = np.append(directions[is_gap] + usual, (directions + steps)[is_gap] - usual) % 360
    directions = np.append(directions, edges)
    values = np.concatenate([values, np.full((edges.size, *values.shape[1:]), greedy)])
    order = np.argsort(directions)
    rows = np.concatenate([order[-1:], order, order[:1]])
    turns = np.concatenate([[-360.0], np.zeros(order.size), [360.0]])
    return directions[rows] + turns, values[rows]


@kernel(borrows=True)
def _look_up(t: float, direction: Floats, lookup: _Lookup, u: Floats) -> None:
    directions, speeds, values = lookup.directions, lookup.speeds, lookup.values
    speed = lookup.mast_speeds[last_before(lookup.mast_times, t)]
    if not speeds[0] <= speed <= speeds[-1]:
        for j in range(u.size):
            u[j] = lookup.greedy
        return
    slow = last_before(speeds, speed)
    fast = min(slow + 1, speeds.size - 1)
    faster = (speed - speeds[slow]) / (speeds[fast] - speeds[slow]) if fast > slow else 0.0
    row, further = 0, 0.0
    for j in range(u.size):
        if j == 0 or direction[j] != direction[j - 1]:
            degrees = (direction[j] - lookup.north) % 360.0
            row = min(last_before(directions, degrees), directions.size - 2)
            further = (degrees - directions[row]) / (directions[row + 1] - directions[row])
        before = _between(values[row, slow, j], values[row, fast, j], faster)
        after = _between(values[row + 1, slow, j], values[row + 1, fast, j], faster)
        u[j] = _between(before, after, further)


@kernel(inline="always")
def _between(first: float, second: float, share: float) -> float:
    return first + share * (second - first)
