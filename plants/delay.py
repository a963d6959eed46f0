"""Dead time."""

from numpy.typing import ArrayLike

from dynsys.arguments import Shape, per_entry
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import SystemLike
from plants.series import PlantWrapper


class Delayed(PlantWrapper):
    """A plant whose input arrives late, exactly: it gets ``u_delayed(t) = u(t − delay)``.

    Before the start, u is taken to have had its first value. For a step response, pass
    ``history={"u": 0}`` to `dynsys.simulate`.

    Parameters
    ----------
    plant : System
        Any plant.
    delay : float or array_like
        In seconds, for all inputs or for each. It may be zero, or shorter than a step.

    Examples
    --------
    >>> import dynsys, plants
    >>> plant = plants.Delayed(plants.StaticMap(lambda u: 10 * u, 1), 1.5)
    >>> run = dynsys.simulate(plant, 3, t_eval=[0, 1, 2, 3], inputs={"u": 1}, history={"u": 0})
    >>> print(run["z"].ravel().round(4))
    [ 0.  0. 10. 10.]
    """

    def __init__(self, plant: SystemLike, delay: ArrayLike) -> None:
        def line(shape: Shape, late: str) -> Block:
            seconds = per_entry(delay, shape, "delay", sign="non-negative")
            return Block("delay", inputs={"u": shape}, delayed={late: ("u", seconds)})

        self._wrap(plant, "u", "u_delayed", line)
