"""python-control systems as plants."""

from numpy.typing import ArrayLike

from dynsys.arguments import ControlSystem
from dynsys.blocks import imported
from dynsys.blocks.block import Block


def from_control(
    system: ControlSystem, *, x0: ArrayLike = 0.0, feedthrough: imported.Feedthrough = None
) -> Block:
    """Return a plant with input ``u``, state ``x`` and output ``z``; a linear one is compiled.

    Wherever a plant is expected, a python-control system can also be passed as it is.

    Parameters
    ----------
    system : StateSpace, TransferFunction or NonlinearIOSystem
        A proper system. A discrete-time one is sampled at its ``dt``, and holds its output.
    x0 : array_like, optional
        The initial state.
    feedthrough : bool or sequence of bool, optional
        Whether a nonlinear system's outputs read its input, for all or for each. By default they
        do if the output function uses that argument.
    """
    return imported.from_control(system, x0=x0, feedthrough=feedthrough)
