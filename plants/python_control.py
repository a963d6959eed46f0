"""python-control systems as plants."""

from numpy.typing import ArrayLike

from dynsys.arguments import ControlSystem
from dynsys.blocks import imported
from dynsys.blocks.block import Block


def from_control(
    system: ControlSystem, *, x0: ArrayLike = 0.0, feedthrough: bool | None = None
) -> Block:
    """Return a plant with input ``u``, state ``x`` and output ``z``; a linear one is compiled.

    Wherever a plant is expected, a python-control system can also be passed as it is.

    Parameters
    ----------
    system : StateSpace, TransferFunction or NonlinearIOSystem
        A continuous-time, proper system.
    x0 : array_like, optional
        The initial state.
    feedthrough : bool, optional
        Whether a nonlinear system's output function reads its input; by default it is assumed to.
    """
    return imported.from_control(system, x0=x0, feedthrough=feedthrough)
