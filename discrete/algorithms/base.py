"""What an algorithm is: a dataclass of settings, what it needs, and two short rules."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self, overload

import numpy as np

from discrete.algorithms.constants import Constants
from discrete.engine.agents import Agents
from discrete.engine.values import Value
from dynsys.arguments import Floats, as_floats, per_agent
from dynsys.errors import InputError

State = dict[str, Value]
#: A number for all agents, or one for each.
PerAgent = float | Sequence[float] | Floats

#: A default step stays this far below its stability bound, where the fastest mode stops decaying.
SHARE_OF_BOUND = 0.9
#: The same for a bound that need only hold strictly, and near which the method is fastest.
SHARE_OF_STRICT_BOUND = 0.99
#: Below this λ_min(W), a method that needs W ≻ 0 mixes by (I + W) / 2 by default. Found by trial.
_LAZY_BELOW = 0.25


@overload
def chosen(setting: float | None) -> float: ...
@overload
def chosen(setting: PerAgent | None) -> float | Floats: ...
def chosen(setting: object) -> object:
    """Tell a type checker that `solve` has filled in a setting."""
    return setting


class AlgorithmSpec(NamedTuple):
    """What the runner asks of an algorithm besides its public methods."""

    #: A copy with every setting filled in, and ``step`` a float or one per agent.
    completed: Callable[[Constants], "Algorithm"]
    #: What to try after diverging within all known bounds.
    remedy: Callable[[Constants], str]
    #: Without a problem: the values whose mean it seeks, from x0 and the states of a run that it
    #: continues; and the measures that mean nothing for it.
    averaged: Callable[[Any, Mapping[str, Floats]], Any]
    unmeasured: tuple[str, ...]
    #: The size of its batches if the caller gives none.
    batch: int | None
    #: The constants on which its defaults rest.
    constants: Callable[[Constants], Constants]
    #: Whether its default step is a guess on these links, which the exact rate should check.
    is_unproved: Callable[[Constants], bool]
    #: The settings to try after a default has made no progress; None if a theorem covers these.
    safer: Callable[[Constants], "Algorithm | None"]


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What an algorithm can work with. `solve` refuses anything else.

    Parameters
    ----------
    weights : {"doubly stochastic", "symmetric", "undirected", "any"}, optional
        What W must be. "undirected" asks only for links that work both ways.
    links : {"changing", "fixed", "waking"}, optional
        "fixed" draws a warning on links that change. "waking" allows only sleeping agents.
    smooth : bool, optional
        Whether it needs Lipschitz gradients.
    regularizer, constraint, private : bool, optional
        Whether it handles these parts of a problem.
    cost : bool, optional
        False for plain consensus, which takes None for the problem.
    own_steps : bool, optional
        Whether agents may differ in ``step``.
    rows : bool, optional
        Whether it needs a cost of rows of data, as for `Agents.saga_gradient`.
    messages : tuple of str, optional
        What messages may be without a warning: "late" (`links.Delayed`), "equally late" and
        "silent" (`links.Messages`), or "compressed".
    coupling : bool, optional
        Whether it is for problems with a coupling, and not for those with one x for all.
    """

    weights: Literal["doubly stochastic", "symmetric", "undirected", "any"] = "doubly stochastic"
    links: Literal["changing", "fixed", "waking"] = "changing"
    smooth: bool = True
    regularizer: bool = False
    constraint: bool = False
    private: bool = True
    cost: bool = True
    own_steps: bool = False
    rows: bool = False
    messages: tuple[str, ...] = ()
    coupling: bool = False

    def __post_init__(self) -> None:
        if not self.coupling:  # sweep stores know a Needs by its attributes, and older ones lack it
            object.__delattr__(self, "coupling")


class Algorithm(ABC):
    """The base of the algorithms. To add one, in any file:

    1. Subclass it as a dataclass. The fields are its settings; None means "choose for me".
    2. Set ``needs`` to a `Needs`, if the defaults are not right.
    3. Write `start` and `update`. They are traced: called once with placeholders, and then
       repeated by compiled kernels, on any network model and under MPI. A state called ``dual``
       is returned as the dual variable. One called ``price`` gives the prices of a coupling. One
       whose name starts with ``_`` need not converge.
    4. Write `defaults` for the settings that may be None, and `largest_step` if one is known.

    Examples
    --------
    A rule that descends and then mixes. On a complete graph it is centralized gradient descent:

    >>> import networkx as nx
    >>> import discrete, dynsys
    >>> class Diffusion(discrete.Algorithm):
    ...     def update(self, agents, x):
    ...         return {"x": agents.mix(x - 0.5 * agents.gradient(x))}
    >>> problem = dynsys.Problem(dynsys.costs.LeastSquares([[[1.0]]] * 3, [[1.0], [2.0], [6.0]]))
    >>> result = discrete.solve(problem, dynsys.Network(nx.complete_graph(3)), Diffusion())
    >>> print(result.x.ravel().round(4))
    [3. 3. 3.]
    """

    needs: ClassVar[Needs] = Needs()
    #: The setting that `tune` scales.
    searched: ClassVar[str] = "step"
    #: Whether its defaults rest on `Constants.at_optimum`.
    _steps_by_optimum: ClassVar[bool] = False
    _unmeasured: ClassVar[tuple[str, ...]] = ("objective",)

    def __post_init__(self) -> None:
        for name in ("step", "edge_step", "dual_step", "transfer_step", "penalty", "damping"):
            if (value := getattr(self, name, None)) is not None:
                as_floats(value, f"The {name} of {type(self).__name__}", sign="positive")
        as_floats(getattr(self, "decay", 0.0), "decay", ndim=0, sign="non-negative")

    def start(self, agents: Agents, x: Value) -> State:
        """Return the initial states by name; ``x`` must be one of them.

        Parameters
        ----------
        agents : Agents
            The agents.
        x : Value
            The initial points.
        """
        return {"x": x}

    @abstractmethod
    def update(self, *args: Any, **states: Any) -> State:
        """Return the states after one iteration.

        Parameters
        ----------
        *args : Agents
            The agents, as the one positional argument.
        **states : Value
            The states before it, passed by name.
        """

    def defaults(self, known: Constants) -> dict[str, Any]:
        """Return values for the settings that are None; others in the result are ignored.

        Parameters
        ----------
        known : Constants
            Facts of the problem and the network.
        """
        return {}

    def largest_step(self, known: Constants) -> float | Floats:
        """Return the bound on ``step`` below which it is safe, for warnings and messages.

        Parameters
        ----------
        known : Constants
            Facts of the problem and the network.
        """
        return np.inf

    def doubts(self, known: Constants) -> Iterator[str]:
        """Yield each further assumption of its theorem that does not hold.

        Parameters
        ----------
        known : Constants
            Facts of the problem and the network.
        """
        yield from ()

    @property
    def settings(self) -> dict[str, Any]:
        """The fields by name."""
        if not dataclasses.is_dataclass(self):
            return {key: value for key, value in vars(self).items() if not key.startswith("_")}
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def replace(self, **changes: Any) -> Self:
        """Return the same algorithm with other values for some settings.

        Parameters
        ----------
        **changes
            Any of `settings`.
        """
        if unknown := set(changes) - set(self.settings):
            raise InputError(f"{type(self).__name__} has no setting {unknown.pop()}.")
        other = object.__new__(type(self))
        vars(other).update(vars(self), **changes)
        other.__post_init__()
        return other

    @property
    def spec(self) -> AlgorithmSpec:
        """Internal: what the runner needs of it."""
        batch = 1 if self.needs.rows else None
        return AlgorithmSpec(
            self._completed,
            self._remedy,
            self._averaged,
            self._unmeasured,
            batch,
            self._constants,
            self._is_unproved,
            self._safer,
        )

    def _is_unproved(self, known: Constants) -> bool:
        return False

    def _safer(self, known: Constants) -> "Algorithm | None":
        return None

    def _constants(self, known: Constants) -> Constants:
        return known.at_optimum() if self._steps_by_optimum else known

    def _remedy(self, known: Constants) -> str:
        if self.searched not in self.settings:
            return "Try weights that mix more slowly"
        return f"Try a {'smaller' if self.searched == 'step' else 'different'} {self.searched}"

    def _averaged(self, x0: Any, state: Mapping[str, Floats]) -> Any:
        return state.get("_u", x0)  # in a ratio x = u / v, it is u that keeps its mean

    def _completed(self, known: Constants) -> "Algorithm":
        missing = [key for key, value in self.settings.items() if value is None]
        defaults = self.defaults(self._constants(known)) if missing else {}
        done = self.replace(**{key: defaults[key] for key in missing if key in defaults})
        if "step" not in done.settings:
            return done
        name = type(self).__name__
        if (step := done.settings["step"]) is None:
            raise InputError(f"{name} has no default step; give one.")
        steps = per_agent(step, known.network.agents, f"The step of {name}")
        if steps.min() < steps.max() and not self.needs.own_steps:
            raise InputError(
                f"{name} needs one step for all agents, or it would solve another problem. AugDGM, "
                "AsynDGM, NIDS and ProximalSplitting allow a step for each."
            )
        return done.replace(step=steps if steps.min() < steps.max() else float(steps[0]))


class NeedsDefinite(Algorithm):
    """An algorithm whose theorem needs W ≻ 0. With ``lazy`` it mixes by (I + W) / 2."""

    step: float | None
    lazy: bool | None

    def _is_lazy(self, known: Constants) -> bool:
        # With a step given, the caller follows a paper, and gets the weights as they are.
        if self.lazy is None:
            return self.step is None and known.smallest_eigenvalue < _LAZY_BELOW
        return self.lazy

    def _smallest_eigenvalue(self, known: Constants) -> float:
        least = known.smallest_eigenvalue
        return (1 + least) / 2 if self._is_lazy(known) else least

    def _gap(self, known: Constants) -> float:
        return known.gap / 2 if self._is_lazy(known) else known.gap

    def _disagreement(self, agents: Agents, x: Value) -> Value:
        """(I − W) x, for the W in use."""
        return (0.5 if self.lazy else 1.0) * agents.disagreement(x)

    def _completed(self, known: Constants) -> "Algorithm":
        if self.lazy is None and self.step is not None:
            return self.replace(lazy=False).spec.completed(known)
        return super()._completed(known)

    def doubts(self, known: Constants) -> Iterator[str]:
        if known.has_spectrum and (least := self._smallest_eigenvalue(known)) < -1e-9:
            yield (
                f"a positive definite W, but λ_min(W) = {least:.3g}. Pass lazy=True, or give the "
                "network weights='lazy-metropolis'"
            )
