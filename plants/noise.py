"""Measurement noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Seed, Shape, as_number, per_agent
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import SystemLike
from dynsys.blocks.slots import slot_ends
from dynsys.blocks.system import System
from dynsys.jit.draws import as_key, hold_normal
from dynsys.jit.kernels import kernel
from plants.series import PlantWrapper


class Noisy(PlantWrapper):
    """Gaussian noise on each measurement of a plant, whose own output becomes ``z_clean``.

    The noise is drawn anew every ``hold`` seconds. It depends on the seed and the time alone, so
    every solver and tolerance sees the same noise.

    Parameters
    ----------
    plant : System
        Any plant.
    deviation : array_like
        The standard deviation, for all agents or for each.
    hold : float
        How long each draw lasts, in seconds.
    seed : int or numpy.random.Generator, optional
        The seed.

    Examples
    --------
    >>> import dynsys, plants
    >>> plant = plants.Noisy(plants.StaticMap(lambda u: u**2, 1), 0.5, hold=1.0, seed=0)
    >>> run = dynsys.simulate(plant, 1000.0, inputs={"u": 2.0})
    >>> print(run["z"].mean().round(1), run["z"].std().round(1))
    4.0 0.5
    """

    def __init__(
        self, plant: SystemLike, deviation: ArrayLike, *, hold: float, seed: Seed = None
    ) -> None:
        hold, key = as_number(hold, "hold", sign="positive"), as_key(seed)

        def noise(shape: Shape, clean: str) -> System:
            deviations = per_agent(deviation, shape[0], "deviation", sign="non-negative")
            return Block(
                "noise",
                inputs={"clean": shape},
                outputs={"z": shape},
                parameters={
                    "deviation": np.repeat(deviations, math.prod(shape[1:])),
                    "hold": hold,
                    "seed": key,
                },
                scratch={"noise": math.prod(shape), "drawn": 2},
                output=_add_noise,
                sparsity="diagonal",
                breakpoints=slot_ends(hold),
            ).renamed({"clean": clean})

        self._wrap(plant, "z", "z_clean", noise)


@kernel
def _add_noise(
    t: float,
    deviation: Floats,
    hold: float,
    seed: int,
    noise: Floats,
    drawn: Floats,
    clean: Floats,
    z: Floats,
) -> None:
    hold_normal(t, hold, seed, 0, deviation, noise, drawn)
    exact, noisy = clean.ravel(), z.ravel()
    for k in range(noisy.size):
        noisy[k] = exact[k] + noise[k]
