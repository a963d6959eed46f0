"""Whether an algorithm can work on a problem and a network, and whether its theorem holds."""

import numpy as np

from discrete.algorithms.base import Algorithm, Needs
from discrete.algorithms.catalog import built_in
from discrete.algorithms.constants import Constants
from dynsys.arguments import listing
from dynsys.errors import InputError
from dynsys.network.changing.spec import LinkModel
from dynsys.problems.problem import Problem


def as_algorithm(algorithm: object) -> Algorithm:
    """Return an algorithm; a class stands for its defaults."""
    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        return algorithm()
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"Expected an algorithm such as discrete.EXTRA(), got {algorithm!r:.60}.")
    return algorithm


def mismatch(needs: Needs, problem: Problem | None, links: LinkModel) -> str | None:
    """Why an algorithm cannot work here, if so."""
    if needs.cost != (problem is not None):
        return "needs a problem" if needs.cost else "only averages x0, and takes None for a problem"
    if needs.weights in ("undirected", "symmetric") and links.directed:
        return "needs an undirected network"
    if needs.weights in ("doubly stochastic", "symmetric") and not links.stochastic.doubly:
        why = "this digraph is not balanced in every round" if links.directed else "these are not"
        return f"needs doubly stochastic weights, and {why}"
    if needs.weights == "symmetric" and not links.stochastic.symmetric:
        return "needs symmetric weights"
    if needs.links == "waking" and links.changing and not links.by_waking:
        return "allows for agents that sleep (dynsys.links.Waking), but not for links that fail"
    if problem is None:
        return None
    if problem.coupling and not needs.coupling:
        return "makes the agents agree on x, and would ignore the coupling"
    if needs.coupling and not problem.coupling:
        return "needs a problem with a coupling"
    if needs.rows and (problem.cost.spec.rows is None or problem.cost.spec.moments):
        return "needs a fixed cost of rows of data"
    if problem.constraint is not None and not needs.constraint:
        return "would ignore the constraint"
    if problem.regularizer is not None and not needs.regularizer:
        return "would ignore the regularizer"
    if problem.private and not (needs.private or needs.coupling):
        return "cannot keep components private"
    if needs.smooth and not problem.spec.cost.spec.is_smooth():
        edge = ", with a finite gradient at the edge of its set" if problem.regularizer else ""
        return f"needs a smooth cost{edge}"
    return None


def fitting(problem: Problem | None, links: LinkModel) -> list[str]:
    """The built-in algorithms that can work here."""
    return [name for name, kind in built_in().items() if not mismatch(kind.needs, problem, links)]


def require_fit(algorithm: Algorithm, problem: Problem | None, links: LinkModel) -> None:
    """Refuse a pairing that cannot work, and name those that can."""
    name = type(algorithm).__name__
    links.network.require_connected(name)
    if reason := mismatch(algorithm.needs, problem, links):
        others = listing(fitting(problem, links), most=30)
        raise InputError(f"{name} {reason}. {'These fit: ' + others if others else 'None fits'}.")


def step_excess(algorithm: Algorithm, known: Constants) -> str | None:
    """How the step passes its bound, if it does."""
    if (step := algorithm.settings.get("step")) is None:
        return None
    step, bound = np.broadcast_arrays(np.atleast_1d(step), algorithm.largest_step(known))
    worst = np.argmax(step - bound)
    if step[worst] <= bound[worst] * (1 + 1e-12):
        return None
    return f"a step below {bound[worst]:.4g}, but it is {step[worst]:.4g}"


def unfit_messages(algorithm: Algorithm, known: Constants) -> list[str]:
    """What it assumes of messages, where those are otherwise."""
    protocol, borne = known.protocol, algorithm.needs.messages
    doubts = []
    for effect in protocol.effects:
        if effect not in borne:
            others = [name for name, kind in built_in().items() if effect in kind.needs.messages]
            plain = effect.removeprefix("equally ").replace("silent", "withheld")
            doubts.append(f"messages that are not {plain}; for such links choose {listing(others)}")
        elif effect == "late" and algorithm.needs.weights == "any" and known.changing:
            doubts.append("late messages on fixed links, or what is under way gets lost")
    limit = 2 * np.sin(np.pi / (4 * protocol.latest + 2))
    if protocol.equally_late and known.has_spectrum and (top := known.fastest_mode) >= limit:
        doubts.append(
            f"λ_max(I − W) below {limit:.3g} at this delay, but it is {top:.3g}. Use "
            "links.Delayed, or weights that mix more slowly, as Network(graph, step=0.05) has"
        )
    return doubts


def unmet_assumptions(algorithm: Algorithm, known: Constants, *, given: Algorithm) -> list[str]:
    """A warning for each assumption that does not hold. ``given`` lacks the defaults."""
    if given.settings.get("step", 0) is None:
        known = algorithm.spec.constants(known)
    doubts = [*algorithm.doubts(known), *unfit_messages(algorithm, known)]
    if known.changing and algorithm.needs.links == "fixed":
        proved = "; DFBBS, AsynDGM and DIGing are proved for changing links"
        doubts.append("a fixed network" + ("" if algorithm.needs.coupling else proved))
    # On a large network the bound itself is only bounded, so passing it proves nothing.
    if known.has_spectrum and not doubts and (excess := step_excess(algorithm, known)):
        doubts.append(excess)
    return [f"{type(algorithm).__name__} is only known to converge with {each}." for each in doubts]
