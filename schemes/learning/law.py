"""The equations of `TableLearning`.

Agent i has the context c_i, and moves the measurements N_i. A trial has two halves, in which::

    u_i = Σ_k φ_k(c_i) w_k ± a σ_i              σ_i = ±1 at random, or 0 if it sits this trial out

S_i is the sum of z over N_i, and S̄_i and ΔS_i its mean over the halves and their difference::

    g_i = σ_i (ΔS_i − |S̄_i| ρ_i) / mean |z|    ρ_i: the mean of ΔS/|S̄| over i's peers
    n_k += φ_k,      w_k += c φ_k (g_i / rms_k) / √((n_k + 10) (1 + n_k/100))

The peers are agents that move none of N_i, weighted by the nearness of their contexts. They met
the same disturbance, but not i's trial. rms_k is the root mean square of g at knot k. An agent
joins a trial with the chance Σ_k φ_k (1 + n_k/40)^−1.5.
"""

import math
from typing import NamedTuple

from dynsys.arguments import Floats
from dynsys.jit.draws import uniform
from dynsys.jit.kernels import kernel
from schemes.learning.grid import Grid, corner, interpolate, locate

#: The rows of ``_agents``: σ; whether the context stayed on the grid; z summed over each half.
SIGN, STAYED, FIRST_SUM, SECOND_SUM = range(4)
AGENT_ROWS = 4
#: The rows of ``_knots``: the mean of g² and its weight; the recent sum of g/rms and its variance;
#: the step of w on which the agents are agreeing.
SQUARE, SQUARE_WEIGHT, DRIFT, DRIFT_VARIANCE, PENDING = range(5)
KNOT_ROWS = 5
#: The rows of ``changes``: ΔS, |S̄|, and the last agent that was found to move this measurement.
CHANGE, LEVEL, MOVED_BY = range(3)
CHANGE_ROWS = 3

# These three were found by trial on two wind farms, and tried unchanged on other plants.
_FIRST_TRIALS = 10.0  # keeps the first steps within a few percent of the range
_COOLING = 100.0  # trials, after which the steps fall as 1/n, and so average the noise out
_EAGER_TRIALS, _FADING = 40.0, 1.5  # how soon, and by which power, trials grow rarer

#: Of the amplitude. A value nearer than this to a bound is tried off-centre, which biases it.
_SMALLEST_STEP = 0.5
_PEERS = 64  # that an agent looks at, which keeps the work linear in the number of agents
_DISTANT_PEER = 0.02  # the weight of any peer, since some disturbances are common to all contexts
_OUTLIER = 3.0  # rms, at which g is clipped
_RECENT = 200.0  # trials at a knot, over which its rms and its drift are taken
_AT_BOUND = 0.25  # of the amplitude: the noise keeps a value about this far from its bound
_CERTAIN = 1000.0  # trials, at which under 1% of the agents still try
_SIGNIFICANT = 3.0  # standard deviations of a drift


class Trials(NamedTuple):
    """The constants of the scheme."""

    rest: float
    lower: float
    upper: float
    amplitude: float
    reach: float  # c, negative to minimize
    retained: float  # the share of n that outlasts a trial
    half: int  # samples
    settling: int  # the first samples of a half, which do not count


@kernel(borrows=True)
def act(
    context: Floats,
    table: Floats,
    _agents: Floats,
    _ticks: Floats,
    grid: Grid,
    constants: Trials,
    place: Floats,
    theta: Floats,
    u: Floats,
) -> None:
    """Off the grid an agent rests. Near a bound its step shrinks, and then moves inside."""
    is_first_half = int(_ticks[0]) % (2 * constants.half) < constants.half
    for i in range(u.size):
        if not locate(grid, context[i], place):
            theta[i] = u[i] = constants.rest
            continue
        theta[i] = u[i] = interpolate(grid, place, table)
        if _agents[SIGN, i] and _agents[STAYED, i]:
            room = min(theta[i] - constants.lower, constants.upper - theta[i])
            amplitude = min(max(room, _SMALLEST_STEP * constants.amplitude), constants.amplitude)
            middle = min(max(theta[i], constants.lower + amplitude), constants.upper - amplitude)
            offset = amplitude * _agents[SIGN, i]
            u[i] = middle + offset if is_first_half else middle - offset


@kernel(borrows=True)
def learn(
    z: Floats,
    context: Floats,
    moves: Floats,
    grid: Grid,
    constants: Trials,
    seed: int,
    place: Floats,
    changes: Floats,
    next_table: Floats,
    next_trials: Floats,
    next__knots: Floats,
    next__agents: Floats,
    next__places: Floats,
    next__moves: Floats,
    next__ticks: Floats,
) -> None:
    """Take a sample. After a trial's last, learn from it and draw the next."""
    trial, tick = divmod(int(next__ticks[0]), 2 * constants.half)
    next__ticks[0] += 1
    half, sample = divmod(tick, constants.half)
    if sample >= constants.settling:
        share = 1.0 / (constants.half - constants.settling)
        _add_sample(z, context, grid, half, share, place, next__agents, next__places)
    if tick == constants.half:
        for i in range(z.size):
            for entry in range(moves.shape[1]):
                next__moves[i, entry] = moves[i, entry]
    if tick < 2 * constants.half - 1:
        return
    _take_agreed_steps(constants, next_table, next_trials, next__knots)
    level = _sum_up(next__agents, next__moves, changes)
    for i in range(z.size):
        if level > 0 and next__agents[SIGN, i] and next__agents[STAYED, i]:
            expected = _change_of_peers(
                i, trial, seed, next__agents, next__places, next__moves, changes
            )
            g = next__agents[SIGN, i] * (changes[CHANGE, i] - changes[LEVEL, i] * expected) / level
            _teach(g, next__places[i], grid, constants, next_table, next_trials, next__knots)
    _draw_trial(trial + 1, seed, context, grid, constants, next_trials, place, next__agents)
    for i in range(z.size):
        for half in range(2):
            for axis in range(place.size):
                next__places[i, half, axis] = 0.0


@kernel(borrows=True)
def _add_sample(
    z: Floats,
    context: Floats,
    grid: Grid,
    half: int,
    share: float,
    place: Floats,
    agents: Floats,
    places: Floats,
) -> None:
    for i in range(z.size):
        agents[FIRST_SUM + half, i] += share * z[i]
        if agents[STAYED, i] and locate(grid, context[i], place):
            for axis in range(place.size):
                places[i, half, axis] += share * place[axis]
        else:
            agents[STAYED, i] = 0.0


@kernel(borrows=True)
def _take_agreed_steps(constants: Trials, table: Floats, trials: Floats, knots: Floats) -> None:
    """Those of the trial before, whose reports have reached every agent by now."""
    for k in range(table.size):
        table[k] = min(max(table[k] + knots[PENDING, k], constants.lower), constants.upper)
        knots[PENDING, k] = 0.0
        trials[k] *= constants.retained


@kernel(inline="always")
def _is_agent(entry: float, count: int) -> bool:
    return 0 <= entry < count


@kernel(borrows=True)
def _sum_up(agents: Floats, moves: Floats, changes: Floats) -> float:
    """Fill ΔS and |S̄|, and return the mean of |z|."""
    count, level = len(moves), 0.0
    for i in range(count):
        first, second = agents[FIRST_SUM, i], agents[SECOND_SUM, i]
        level += (abs(first) + abs(second)) / (2 * count)
        for j in moves[i]:
            if _is_agent(j, count) and j != i:
                first += agents[FIRST_SUM, int(j)]
                second += agents[SECOND_SUM, int(j)]
        changes[CHANGE, i] = first - second
        changes[LEVEL, i] = (abs(first) + abs(second)) / 2
        changes[MOVED_BY, i] = -1.0
    return level


@kernel(borrows=True)
def _change_of_peers(
    i: int, trial: int, seed: int, agents: Floats, places: Floats, moves: Floats, changes: Floats
) -> float:
    """ρ_i, or zero for an agent without peers."""
    count = len(moves)
    changes[MOVED_BY, i] = i
    for j in moves[i]:
        if _is_agent(j, count):
            changes[MOVED_BY, int(j)] = i
    change = level = 0.0
    first = int(count * uniform(seed, trial, 2 * count + i))
    for number in range(min(count, _PEERS)):
        peer = (first + number) % count
        is_moved = changes[MOVED_BY, peer] == i
        for j in moves[peer]:
            is_moved |= _is_agent(j, count) and changes[MOVED_BY, int(j)] == i
        if is_moved:
            continue
        weight = _DISTANT_PEER
        if agents[STAYED, peer]:
            distance = 0.0
            for half in range(2):
                for axis in range(places.shape[2]):
                    distance += (places[peer, half, axis] - places[i, half, axis]) ** 2
            weight += math.exp(-distance)
        change += weight * changes[CHANGE, peer]
        level += weight * changes[LEVEL, peer]
    return change / level if level > 0 else 0.0


@kernel(borrows=True)
def _teach(
    g: float,
    places: Floats,
    grid: Grid,
    constants: Trials,
    table: Floats,
    trials: Floats,
    knots: Floats,
) -> None:
    """Credit one agent's trial to the knots about its mean context in each half."""
    for place in places:
        for number in range(1 << grid.sizes.size):
            k, weight = corner(grid, place, number)
            weight /= 2
            if weight <= 0.0:
                continue
            knots[SQUARE_WEIGHT, k] = min(knots[SQUARE_WEIGHT, k] + weight, _RECENT)
            knots[SQUARE, k] += weight / knots[SQUARE_WEIGHT, k] * (g * g - knots[SQUARE, k])
            trials[k] += weight
            if knots[SQUARE, k] <= 0.0:
                continue
            slope = weight * min(max(g / math.sqrt(knots[SQUARE, k]), -_OUTLIER), _OUTLIER)
            _watch_drift(k, slope, weight, constants, table, trials, knots)
            slowing = math.sqrt((trials[k] + _FIRST_TRIALS) * (1 + trials[k] / _COOLING))
            knots[PENDING, k] += constants.reach * slope / slowing


@kernel(borrows=True)
def _watch_drift(
    k: int,
    slope: float,
    weight: float,
    constants: Trials,
    table: Floats,
    trials: Floats,
    knots: Floats,
) -> None:
    """Slopes of one sign show that w_k is far from its best, or that its best is on a bound.

    In the first case n_k is halved, for longer steps and more trials. In the second, w_k is put on
    the bound, and trials all but end.
    """
    kept = 1.0 - weight / _RECENT
    knots[DRIFT, k] = kept * knots[DRIFT, k] + slope
    # Both halves of a trial may credit this knot with the same g, hence twice the square.
    knots[DRIFT_VARIANCE, k] = kept * kept * knots[DRIFT_VARIANCE, k] + 2 * slope * slope
    if knots[DRIFT, k] ** 2 <= _SIGNIFICANT**2 * knots[DRIFT_VARIANCE, k]:
        return
    bound = constants.upper if knots[DRIFT, k] * constants.reach > 0 else constants.lower
    if abs(bound - table[k]) < _AT_BOUND * constants.amplitude:
        trials[k] += _CERTAIN
        knots[PENDING, k] += bound - table[k]
    else:
        trials[k] /= 2.0
    knots[DRIFT, k] = knots[DRIFT_VARIANCE, k] = 0.0


@kernel(borrows=True)
def _draw_trial(
    trial: int,
    seed: int,
    context: Floats,
    grid: Grid,
    constants: Trials,
    trials: Floats,
    place: Floats,
    agents: Floats,
) -> None:
    """The more is known at its context, the less often an agent takes part."""
    count = len(context)
    for i in range(count):
        for row in range(AGENT_ROWS):
            agents[row, i] = 0.0
        if not locate(grid, context[i], place):
            continue
        agents[STAYED, i] = 1.0
        chance = 0.0
        for number in range(1 << grid.sizes.size):
            k, weight = corner(grid, place, number)
            chance += weight / (1.0 + trials[k] / _EAGER_TRIALS) ** _FADING
        if constants.amplitude and uniform(seed, trial, i) < chance:
            agents[SIGN, i] = 1.0 if uniform(seed, trial, count + i) < 0.5 else -1.0
