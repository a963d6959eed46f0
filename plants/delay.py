"""Dead time."""

from numpy.typing import ArrayLike

from dynsys.arguments import per_entry
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram, SystemLike, unused_name
from plants.series import with_signal


class Delayed(Diagram):
    """A plant whose input arrives late, exactly: it gets ``u_delayed(t) = u(t − delay)``.

    Before the start, u is taken to have had its first value. For a step response, pass
    ``history={"u": 0}`` to `dynsys.simulate`.

    Parameters
    ----------
    plant : System
        Any plant.
    delay : float or array_like
        In seconds, for all inputs or for each. It may be zero, or shorter than a step.
    """

    def __init__(self, plant: SystemLike, delay: ArrayLike) -> None:
        system, shape = with_signal(plant, "u", "input")
        seconds = per_entry(delay, shape, "delay", sign="non-negative")
        late = unused_name("u_delayed", system)
        line = Block("delay", inputs={"u": shape}, delayed={late: ("u", seconds)})
        systems = [system.renamed({"u": late}), line]
        super().__init__(systems, name=system.name, outputs=list(system.outputs))
