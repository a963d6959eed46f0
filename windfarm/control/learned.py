"""`schemes.TableLearning` on a farm, set up from the layout and the turbines' curves alone.

A turbine's context is where its next neighbour downwind stands, in the direction that it measures,
its own wind speed, and its shelter. The table holds an offset from greedy control, or from a table
by direction.
"""

from typing import NamedTuple

import numpy as np

import dynsys
import schemes
from dynsys.arguments import Floats, listing
from dynsys.errors import InputError
from dynsys.jit.kernels import kernel
from schemes.learning.scheme import table_at_end
from schemes.seeking.scheme import Setting
from windfarm.control.context import COLUMNS, MOVED, SPEED, Reach, context_block
from windfarm.control.contract import BlockController, Request, Summary, greedy_command
from windfarm.control.table import table_block
from windfarm.plants.nacelles import YAW_RATE
from windfarm.site.farm import Farm
from windfarm.site.turbine import AIR_DENSITY
from windfarm.wakes.model import checked_bounds
from windfarm.wakes.rotors import Rotors, operate

#: The axes of the table, in the order of the context's columns.
_AXES = _ASIDE, _BEHIND, _SPEED, _SHELTER = "aside (D)", "behind (D)", "speed (m s-1)", "shelter"
#: A wake's σ is about 0.4 D. The first knot is how far a neighbour must cross to change sides.
_ASIDE_KNOTS = np.array([-0.1, 0.35, 0.7, 1.1, 1.6])
_BEHIND_KNOTS = np.array([2.0, 5.0, 10.0, 16.0])
_SPEED_KNOTS = 3
_TRIAL = 720.0  # seconds; in a longer one, the turning of the wind hides more of the effect
_SETTLING = 90.0  # seconds for a wake to reach a turbine 9 D away, in the usual wind
_MEMORY = 365 * 86400.0  # seconds, so that no season is forgotten before it returns
_NEAR_RATED = 0.99  # of the rating, from which a turbine's curve is flat
_SLOWEST, _FASTEST = 3.0, 25.0  # m/s, for ideal rotors without limits
_ABOVE_CUT_IN = 1.0  # m/s; with less, a turbine in the wake stands still
_ABOVE_RATED = 1.1  # times the rated speed, up to which a turbine in the wake is still below it
_TRUSTED = 300.0  # the trials that a given table is worth at each knot
_LULL = 0.8  # of the mean speed, in which a turbine near its rating runs at a higher induction
_BETZ = 16 / 27
_OVERRIDES = "amplitude", "gain", "trial", "settling", "memory", "seed"


class _Offsets(NamedTuple):
    """How an offset becomes a set-point."""

    rotors: Rotors
    steers: bool
    lower: Floats
    upper: Floats


class LearnedController(BlockController):
    """One block for the whole run."""

    set_point_signal = "theta"

    def __init__(self, request: Request) -> None:
        request.refuse_links("learned")
        plant, given = request.plant, request.table
        wakes, period = plant.at(0.0).wakes, plant.dynamics["period"]
        lower, upper = checked_bounds(request.bounds, wakes)
        greedy = greedy_command(plant).clip(lower, upper)
        least, most = float((lower - greedy).min()), float((upper - greedy).max())
        base: dynsys.System = dynsys.Signal("u", greedy)
        if given is not None:
            base = table_block(plant, given).renamed({"direction": "_corrected"})
            most = max(most, -least)
        start = _first_table(request)
        period *= max(round(_SETTLING / 4 / period), 1)  # its sums need no more samples
        settling = _SETTLING + plant.dynamics["lag"]
        if wakes.control.steers:
            settling += (most - least) / 3 / YAW_RATE  # from one half of a trial to the other
        settling = period * max(round(settling / period), 1)
        settings: dict[str, Setting] = {
            "settling": settling,
            "trial": max(_TRIAL, 4 * settling),
            "memory": _MEMORY,
            "seed": plant.dynamics["seed"],
            "period": period,
        }
        if fixed := set(request.settings) - set(_OVERRIDES):
            raise InputError(
                f"'learned' takes the settings {listing(_OVERRIDES)}; got {min(fixed)}."
            )
        self._scheme = schemes.TableLearning(
            plant.farm.network(),
            start,
            bounds=(least, most),
            theta0=0.0,
            maximize=True,
            influence=MOVED,
            **settings | dict(request.settings),
        )
        offsets = _Offsets(wakes.physics.rotors, wakes.control.steers, lower, upper)
        block = dynsys.connect(
            context_block(plant.farm, _reach_of(start), period),
            self._scheme.renamed({"u": "_offset", "theta": "_settled"}),
            base.renamed({"u": "_base"}),
            _set_point_block(offsets, plant.dynamics["period"]),
            name="learned",
        )
        super().__init__(block, "learned", can_pause=True)

    def summary(self, run: dynsys.Trajectory) -> Summary:
        kept = "period", "settling", "trial", "amplitude", "gain", "memory"
        settings = {key: self._scheme.settings[key] for key in kept}
        # It is exactly zero until the first estimate.
        settings["north_error"] = float(run.final_state["north"][0]) or None
        return Summary(run["theta"][-1], {}, settings, learned=table_at_end(self._scheme, run))


def _first_table(request: Request) -> schemes.LookupTable:
    """Its name says what it was learnt for, and so to what its offsets must be added."""
    given, control = request.learned, request.plant.at(0.0).control
    quantity = "yaw (°)" if control == "yaw" else "induction"
    on_greedy, on_table = f"offset of {quantity}", f"correction to a table's {quantity}"
    name = on_greedy if request.table is None else on_table
    if given is None:
        speeds = np.linspace(*_gainful_speeds(request.plant.farm), _SPEED_KNOTS)
        knots = dict(zip(_AXES, (_ASIDE_KNOTS, _BEHIND_KNOTS, speeds, np.arange(2.0)), strict=True))
        trials = 0.0 if request.table is None else _TRUSTED
        return schemes.LookupTable(knots, trials=trials, name=name)
    if tuple(given.knots) != _AXES or given.name not in (on_greedy, on_table):
        raise InputError(
            f"The learnt table holds the {given.name}, and is not one for a farm under "
            f"--control {control}."
        )
    if given.name == on_table and request.table is None:
        raise InputError(
            "This learnt table corrects another table. Give that one too, with a second --table "
            "(table=[first, second] in Python)."
        )
    if given.name != name:
        raise InputError("This table was learnt from greedy control; give it without another.")
    return given


def _reach_of(table: schemes.LookupTable) -> Reach:
    aside, behind, speed = (table.knots[axis].tolist() for axis in (_ASIDE, _BEHIND, _SPEED))
    return Reach(
        across=-aside[0],
        aside=aside[-1],
        nearest=behind[0],
        behind=behind[-1],
        slowest=speed[0],
        fastest=_LULL * speed[-1],  # even a lull is then near the rating
    )


def _gainful_speeds(farm: Farm) -> tuple[float, float]:
    """Between these own wind speeds, a turbine and one in its wake run below their rating."""
    spec, (cut_in, cut_out, _) = farm.spec, farm.spec.limits
    rated = np.cbrt(spec.ratings / (0.5 * AIR_DENSITY * spec.area * _BETZ))
    for j, kind in enumerate(spec.turbines):
        rated[j] = kind.wind_speed[np.argmax(kind.power >= _NEAR_RATED * spec.ratings[j])]
    cut_in = np.maximum(cut_in, [kind.cut_in for kind in spec.turbines] or _SLOWEST)
    lowest = float(cut_in.min()) + _ABOVE_CUT_IN
    highest = min(float(np.minimum(_ABOVE_RATED * rated, cut_out).max()), _FASTEST)
    return lowest, max(highest, lowest + _ABOVE_CUT_IN)


def _set_point_block(offsets: _Offsets, period: float) -> dynsys.Block:
    size = offsets.lower.size
    return dynsys.Block(
        "set-points",
        inputs=dict.fromkeys(("_base", "_offset", "_settled", "_side"), size)
        | {"context": (size, COLUMNS)},
        outputs={"u": size, "theta": size},
        parameters={"offsets": offsets},
        output=_add_offsets,
        period=period,
    )


@kernel(borrows=True)
def _add_offsets(
    _base: Floats,
    _offset: Floats,
    _settled: Floats,
    _side: Floats,
    context: Floats,
    offsets: _Offsets,
    u: Floats,
    theta: Floats,
) -> None:
    for i in range(u.size):
        u[i] = _set_point(offsets, i, _base[i], _offset[i], _side[i], context[i, SPEED])
        theta[i] = _set_point(offsets, i, _base[i], _settled[i], _side[i], context[i, SPEED])


@kernel(borrows=True)
def _set_point(
    offsets: _Offsets, i: int, base: float, offset: float, side: float, speed: float
) -> float:
    """A set-point above a turbine's normal induction has no effect, so it derates from there."""
    if offsets.steers:
        offset *= side
    elif offset < 0:
        usual = operate(offsets.rotors, i, speed, base, 0.0)[0]
        base = max(usual, operate(offsets.rotors, i, _LULL * speed, base, 0.0)[0])
    return float(min(max(base + offset, offsets.lower[i]), offsets.upper[i]))
