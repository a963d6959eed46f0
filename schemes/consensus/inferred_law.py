"""Finding the consensus term ``−β L x`` in a function that was traced."""

from collections.abc import Mapping

from scipy import sparse

from dynsys.arguments import SparseMatrix
from dynsys.blocks.system import System
from dynsys.equations.block import Equations
from dynsys.network.matrices import ROUNDING
from dynsys.network.network import Network
from dynsys.tracing.dependence import Dependence
from dynsys.tracing.graph import Span
from dynsys.tracing.stiff import Derivative
from schemes.consensus.limits import ConsensusLaw
from schemes.consensus.messages import Messages, as_messages
from schemes.consensus.switching import Switching

#: A delay, in seconds, that no gain minds.
_NO_DELAY = 1e-300


def inferred_gain(block: System, channels: Mapping[str, Span], laplacian: SparseMatrix) -> float:
    """The largest β with which a value that is sent moves as ``−β L`` times itself, as received.

    ``channels`` has the value that each of some inputs brings. Zero if there is no such term.
    """
    functions = (equation.function for equation in block.spec.parts[0].block.equations)
    tape = next((each for each in functions if isinstance(each, Derivative)), None)
    if tape is None or not (channels and laplacian.count_nonzero()):
        return 0.0
    dependence = Dependence(tape.graph, [*tape.results.values(), *channels.values()], tape.links)
    slopes = dependence.typical(dependence.linear_form(tape.rate_slots))
    loads, gains = tape.graph.loads(), [0.0]
    for late, value in channels.items():
        by_state = dependence.typical(dependence.linear_form(value.slots))[:, tape.state_slots]
        loop = by_state @ slopes[:, loads[late].where]
        consensus = sparse.kron(laplacian, sparse.eye_array(value.size // laplacian.shape[0]))
        gain = float(-loop.trace() / consensus.trace())
        if abs(loop + gain * consensus).max() <= ROUNDING * gain * consensus.max():
            gains.append(gain)
    return max(gains)


def law_of(scheme: System) -> ConsensusLaw | None:
    """A scheme's consensus term, if it has one."""
    if isinstance(law := getattr(scheme, "law", None), ConsensusLaw):
        return law
    if not isinstance(scheme, Equations):
        return None
    for key, network in scheme.parameters.items():
        if isinstance(network, Network | Switching | Messages):
            # With instant messages nothing is sent, so the term shows only with a delay.
            late = Messages(as_messages(network).network, delay=_NO_DELAY)
            if found := getattr(scheme.replace(**{key: late}), "law", None):
                return ConsensusLaw(network, found.gain)
    return None
