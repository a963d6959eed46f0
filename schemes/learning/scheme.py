"""The scheme that learns a shared table, as a block."""

import math
from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Seed, as_count, as_number
from dynsys.blocks.block import Block
from dynsys.errors import InputError, warn
from dynsys.jit.draws import as_key
from dynsys.network.network import Network, require_network
from dynsys.simulation.trajectory import Trajectory
from schemes.learning import law
from schemes.learning.grid import grid_of
from schemes.learning.table import LookupTable
from schemes.local.influence import Matrix, checked_influence
from schemes.seeking.scheme import Setting, changed_settings, require_goal

#: Of the range. A large step in few trials teaches as much as a small one in many, moves the
#: actuator less, and passes its deadband.
_AMPLITUDE_FRACTION = 1 / 6
_MEMORY_TRIALS = 20_000  # long enough to learn a rare context
_HALF_SAMPLES = 10  # so that the sample that is left out for settling costs little
_MOSTLY = 0.75  # of the time off the table, from which its knots are likely to be a mistake
_ROUNDING = 1e-9  # of a number of samples


class TableLearning(Block):
    """Learn the best input for each context, where agents are alike and share one table.

    Each agent looks up its input ``u`` by the ``context`` that it measures. In a trial it adds a
    step of random sign, and then the opposite one. It reports how the measurements ``z`` that it
    moves have changed. The agents pass these reports on to their neighbours during the next trial,
    and all then make the same change to the table. Trials grow rarer where the table is known, and
    more frequent again where it proves wrong. A run records ``theta``, which is ``u`` without the
    step, and the flat ``table`` and its ``trials``.

    Parameters
    ----------
    network : Network
        Who exchanges messages with whom. It must be connected.
    table : LookupTable or mapping of str to array_like
        The table to start from, or just its knots. The input ``context`` has a row for each agent
        and a column for each axis.
    bounds : (float, float)
        Of the input, steps included.
    theta0 : float, optional
        The input of an agent whose context is off the table, which makes no trials. A table that
        is given by its knots starts there. By default the middle of the bounds.
    maximize : bool, optional
        By default the sum of ``z`` is minimized.
    influence : array_like, sparse matrix or int, optional
        Entry [j, i] is not zero if agent i moves measurement j; by default it moves its own and its
        neighbours'. If that changes with the context, give a number n. The input ``moves`` then
        lists n agents for each, with −1 for none.
    period : float, optional
        The sample period in seconds.
    settling : float, optional
        The seconds that the plant needs to follow a step, in which ``z`` is not used. By default
        one period.
    trial : float, optional
        The seconds of a trial, in which a context should change little. By default 20 periods, or
        6 times ``settling`` if that is more.
    amplitude : float, optional
        Of the steps; by default a sixth of the range. With 0 the table is used as it is.
    gain : float, optional
        After n trials at a knot, one more moves it by about gain/√n of the range, and by
        10 gain/n once n is large.
    memory : float, optional
        The seconds over which trials are forgotten, so that the table follows a change. By default
        20,000 trials.
    seed : int or numpy.random.Generator, optional
        Of the trials.

    Attributes
    ----------
    settings : dict
        The arguments, with the defaults filled in.

    Examples
    --------
    Four agents learn that the best input is 1 at no load, and 3 at full load:

    >>> import networkx as nx, numpy as np
    >>> import dynsys, schemes
    >>> load = np.linspace(0, 1, 4)
    >>> pumps = dynsys.Equations(lambda u: {"context": load[:, None], "z": (u - 1 - 2 * load) ** 2},
    ...                          inputs={"u": 4}, period=1.0)
    >>> ring = dynsys.Network(nx.cycle_graph(4))
    >>> scheme = schemes.TableLearning(ring, {"load": [0, 1]}, bounds=(0, 4), influence=np.eye(4))
    >>> print(scheme.learned(dynsys.simulate(dynsys.feedback(pumps, scheme), 5000)).values.round(1))
    [1. 3.]
    """

    def __init__(
        self,
        network: Network,
        table: LookupTable | Mapping[str, ArrayLike],
        *,
        bounds: tuple[float, float],
        theta0: float | None = None,
        maximize: bool = False,
        influence: "Matrix | int | None" = None,
        period: float = 1.0,
        settling: float | None = None,
        trial: float | None = None,
        amplitude: float | None = None,
        gain: float = 0.09,
        memory: float | None = None,
        seed: Seed = 0,
    ) -> None:
        require_goal(maximize)
        if not require_network(network).is_connected:
            raise InputError(
                "The network falls into parts, which cannot share one table. Link them, or give "
                "each a scheme of its own."
            )
        agents = network.agents
        lower, upper, rest = _checked_range(bounds, theta0)
        start = table if isinstance(table, LookupTable) else LookupTable(table, rest)
        if start.values.min() < lower or start.values.max() > upper:
            raise InputError(
                f"The table holds {start.values.min():g} to {start.values.max():g}, beyond the "
                f"bounds {lower:g} to {upper:g}."
            )
        period = as_number(period, "period", sign="positive")
        half, skipped = _checked_samples(period, settling, trial)
        trial = 2 * half * period
        amplitude = _checked_amplitude(amplitude, upper - lower)
        gain = as_number(gain, "gain", sign="non-negative")
        memory = _MEMORY_TRIALS * trial if memory is None else memory
        memory = as_number(memory, "memory", sign="positive", infinite=True)
        constants = law.Trials(
            rest,
            lower,
            upper,
            amplitude,
            reach=(gain if maximize else -gain) * (upper - lower),
            retained=math.exp(-trial / memory),
            half=half,
            settling=skipped,
        )
        self.settings: dict[str, Setting] = {
            "network": network,
            "table": start,
            "bounds": (lower, upper),
            "theta0": rest,
            "maximize": bool(maximize),
            "influence": influence,
            "period": period,
            "settling": skipped * period,
            "trial": trial,
            "amplitude": amplitude,
            "gain": gain,
            "memory": memory,
            "seed": as_key(seed),
        }
        axes = len(start.knots)
        inputs = {"z": (agents,), "context": (agents, axes)}
        parameters: dict[str, object] = {
            "grid": grid_of(list(start.knots.values())),
            "constants": constants,
            "seed": self.settings["seed"],
        }
        if isinstance(influence, int):
            width = as_count(influence, "influence")
            inputs["moves"] = agents, width
        else:
            moves = _listed(network.laplacian if influence is None else influence, agents)
            parameters["moves"], width = moves, moves.shape[1]
        super().__init__(
            "table learning",
            states={
                "table": start.values.ravel(),
                "trials": start.trials.ravel(),
                "_knots": np.zeros((law.KNOT_ROWS, start.values.size)),
                "_agents": np.zeros((law.AGENT_ROWS, agents)),
                "_places": np.zeros((agents, 2, axes)),
                "_moves": np.zeros((agents, width)),
                "_ticks": 0.0,
            },
            inputs=inputs,
            outputs={"u": agents, "theta": agents},
            parameters=parameters,
            scratch={"place": axes, "changes": (law.CHANGE_ROWS, agents)},
            output=law.act,
            update=law.learn,
            period=period,
        )

    def __repr__(self) -> str:
        given = self.settings
        return (
            f"<TableLearning: {given['network'].agents} agents, {given['table'].values.size} "
            f"knots, trials of {given['trial']:g} s>"
        )

    def replace(self, **values: object) -> Self:
        """Return the same scheme with other values for some settings, such as a learnt ``table``.

        Parameters
        ----------
        **values
            Any of ``settings``.
        """
        return type(self)(**changed_settings(self.settings, values))

    def learned(self, result: Trajectory) -> LookupTable:
        """Return the table at the end of a run, to plot, to save, or to start from.

        It warns if the contexts were mostly off the table.

        Parameters
        ----------
        result : Trajectory
            A run of this scheme.
        """
        table = table_at_end(self, result)
        if "context" in result:
            contexts = result["context"].reshape(-1, len(table.knots))
            share = np.isnan(table(*contexts.T)).mean()
            if share > _MOSTLY:
                warn(
                    f"The contexts were off the table {share:.0%} of the time, in which nothing is "
                    f"learnt. They ran from {result['context'].min():.3g} to "
                    f"{result['context'].max():.3g}; check the knots and their units.",
                    RuntimeWarning,
                )
        return table


def table_at_end(scheme: TableLearning, result: Trajectory) -> LookupTable:
    """`TableLearning.learned`, for a plant whose agents are meant to be off the table often."""
    start, state = scheme.settings["table"], getattr(result, "final_state", {})
    if any(np.shape(state.get(key, ())) != (start.values.size,) for key in ("table", "trials")):
        raise InputError(f"{result!r:.60} is no run of this scheme: it lacks its table.")
    values, trials = (state[key].reshape(start.values.shape) for key in ("table", "trials"))
    return LookupTable(start.knots, values, trials=trials, name=start.name)


def _checked_range(bounds: tuple[float, float], theta0: float | None) -> tuple[float, float, float]:
    if not (isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2):
        raise InputError(
            f"bounds must be two numbers, the same for all agents; got {bounds!r:.60}."
        )
    lower, upper = (as_number(each, "A bound") for each in bounds)
    rest = (lower + upper) / 2 if theta0 is None else as_number(theta0, "theta0")
    if not lower <= rest <= upper:
        raise InputError(f"Need lower ≤ theta0 ≤ upper, got {lower:g}, {rest:g} and {upper:g}.")
    return lower, upper, rest


def _checked_samples(period: float, settling: float | None, trial: float | None) -> tuple[int, int]:
    """Those of half a trial, and the first of them that do not count."""
    settling = period if settling is None else as_number(settling, "settling", sign="non-negative")
    skipped = math.ceil(settling / period - _ROUNDING)
    if trial is None:
        return max(_HALF_SAMPLES, 3 * skipped), skipped
    half = math.ceil(as_number(trial, "trial", sign="positive") / (2 * period) - _ROUNDING)
    if half <= skipped:
        raise InputError(
            f"Half a trial ({trial:g} s) has no sample after settling for {skipped * period:g} s."
        )
    return half, skipped


def _checked_amplitude(amplitude: float | None, width: float) -> float:
    if amplitude is None:
        return _AMPLITUDE_FRACTION * width
    if (amplitude := as_number(amplitude, "amplitude", sign="non-negative")) > width / 2:
        raise InputError(f"An amplitude of {amplitude:g} is over half the range, {width:g}.")
    return amplitude


def _listed(influence: Matrix, agents: int) -> Floats:
    """A row for each agent, of the measurements that it moves, padded with −1."""
    whole = checked_influence(influence, None)
    if whole.shape != (agents, agents):
        raise InputError(f"influence has shape {whole.shape}, but there are {agents} agents.")
    firsts = np.searchsorted(whole.inputs, np.arange(agents))
    columns = np.arange(whole.inputs.size) - firsts[whole.inputs]
    moves = np.full((agents, columns.max() + 1), -1.0)
    moves[whole.inputs, columns] = whole.measurements
    return moves
