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

    Examples
    --------
    The step response of 2 / (s + 1) is 2 (1 − exp(−t)):

    >>> import control
    >>> import dynsys, plants
    >>> plant = plants.from_control(control.tf(2, [1, 1]))
    >>> print(dynsys.simulate(plant, 1.0, inputs={"u": 1.0})["z"][-1].round(4))
    [1.2642]
    """
    return imported.from_control(system, x0=x0, feedthrough=feedthrough)
