"""A signal given as a constant, a function of time, or samples."""

import zlib
from collections.abc import Callable, Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import Floats, Seed, Shape, as_floats, as_number, per_entry
from dynsys.blocks.block import Block, Breakpoints, checked_shapes
from dynsys.blocks.diagram import Diagram, GivenInput
from dynsys.blocks.returned import breakpoints_for, like
from dynsys.blocks.slots import slot_ends
from dynsys.blocks.storing import store
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.jit.arrays import copy_into
from dynsys.jit.draws import as_key, hold_normal
from dynsys.jit.kernels import kernel

#: Noises with one seed and other names draw from other entries, so that they are independent.
_ENTRIES_PER_NAME = 2**29


class Signal(Diagram):
    """A source with one output and no state.

    Parameters
    ----------
    name : str
        The name of the output.
    value : array_like or callable
        A constant; ``value(t)``, plain or jitted; or with ``times``, samples along the first axis.
    times : array_like, optional
        Increasing sample times. The integrator stops at each one where the signal bends or jumps.
        The first and last samples hold outside them.
    interpolation : {"linear", "hold"}, optional
        How samples are joined.
    breakpoints : array_like or callable, optional
        The times at which a function jumps, as for `Block`.
    frequency : float, optional
        The fastest oscillation of a function in rad/s, so that no step skips over it.

    Examples
    --------
    >>> import dynsys
    >>> ramp = dynsys.Signal("u", [0.0, 10.0], times=[0.0, 2.0])
    >>> print(dynsys.simulate(ramp, 3.0, t_eval=[0, 1, 2, 3])["u"].ravel().round(4))
    [ 0.  5. 10. 10.]
    """

    def __init__(
        self,
        name: str,
        value: ArrayLike | Callable[[float], ArrayLike],
        *,
        times: ArrayLike | None = None,
        interpolation: Literal["linear", "hold"] = "linear",
        breakpoints: Breakpoints = (),
        frequency: float = 0.0,
    ) -> None:
        if interpolation not in ("linear", "hold"):
            raise InputError(f'interpolation must be "linear" or "hold", got {interpolation!r}.')
        if callable(value):
            if times is not None:
                raise InputError(f"Signal '{name}' is a function, so it takes no times.")
            block = _from_function(name, value, breakpoints, frequency)
        elif times is None:
            block = _from_samples(name, as_floats(value, name)[None], np.zeros(1), linear=False)
        else:
            clock = as_floats(times, "times", ndim=1)
            block = _from_samples(name, as_floats(value, name), clock, interpolation == "linear")
        super().__init__([block.renamed({"value": name})], name=name)

    @classmethod
    def noise(
        cls,
        name: str,
        shape: int | Sequence[int] = 1,
        *,
        intensity: ArrayLike = 1.0,
        hold: float,
        seed: Seed = None,
    ) -> Self:
        """Return white noise, as Gaussian draws of variance ``intensity / hold`` that are held.

        Its integral over T seconds has the variance ``intensity · T``. The draws depend on the
        seed, the name and the time alone, so every method and tolerance sees the same ones.

        Parameters
        ----------
        name : str
            The name of the output.
        shape : int or tuple of int, optional
            Its shape. The entries are independent.
        intensity : array_like, optional
            The power spectral density, for all entries, for each agent, or for each entry.
        hold : float
            How long each draw lasts, in seconds; well below the loop's time constants.
        seed : int or numpy.random.Generator, optional
            The seed.
        """
        hold, shape = as_number(hold, "hold", sign="positive"), checked_shapes({name: shape})[name]
        deviation = np.sqrt(per_entry(intensity, shape, "intensity", sign="non-negative") / hold)
        first = zlib.crc32(name.encode()) * _ENTRIES_PER_NAME
        block = Block(
            name,
            outputs={"value": shape},
            parameters={
                "deviation": deviation.ravel(),
                "hold": hold,
                "seed": as_key(seed),
                "first": first,
            },
            scratch={"noise": deviation.size, "drawn": 2},
            output=_white_noise,
            breakpoints=slot_ends(hold),
        )
        self = cls.__new__(cls)
        Diagram.__init__(self, [block.renamed({"value": name})], name=name)
        return self


SignalLike = ArrayLike | Callable[[float], ArrayLike] | Signal


def as_signal(name: str, value: SignalLike, shape: Shape | None = None) -> System:
    """A source called ``name`` from a `Signal`, a function, or a constant.

    With a ``shape``, it is for the open input of that name and shape, and a scalar fills that.
    """
    if isinstance(value, Signal):
        source = value.renamed({next(iter(value.outputs)): name})
    elif shape is not None and not callable(value) and as_floats(value, name).ndim == 0:
        source = Signal(name, np.full(shape, value))
    else:
        source = Signal(name, value)
    return source if shape is None else GivenInput(source.spec)


def _from_function(
    name: str, function: Callable[[float], ArrayLike], breakpoints: Breakpoints, frequency: float
) -> Block:
    source = f"The function of signal '{name}'"

    def output(t: float, value: Floats) -> None:
        store(value, function(t), source)

    return Block(
        name,
        outputs={"value": np.shape(function(0.0))},
        output=like(function, output),
        breakpoints=breakpoints_for(breakpoints, function),
        frequency=frequency,
    )


def _from_samples(name: str, samples: Floats, times: Floats, linear: bool) -> Block:
    if samples.shape[:1] != times.shape or not times.size:
        raise InputError(
            f"Signal '{name}' has samples of shape {samples.shape} for {times.size} times; "
            "time runs along the first axis."
        )
    if np.any(np.diff(times) <= 0):
        at = int(np.argmax(np.diff(times) <= 0))
        raise InputError(
            f"The times of signal '{name}' must increase, but {times[at + 1]:g} follows "
            f"{times[at]:g}."
        )
    flat = samples.reshape(times.size, -1)
    slopes = np.zeros_like(flat)
    if linear:
        slopes[:-1] = np.diff(flat, axis=0) / np.diff(times)[:, None]
    changes = np.diff(slopes, axis=0, prepend=0.0) if linear else np.diff(flat, 1, 0, flat[:1])
    return Block(
        name,
        outputs={"value": samples.shape[1:]},
        parameters={"times": times, "samples": flat, "slopes": slopes},
        output=_interpolate,
        breakpoints=times[changes.any(axis=1)],
    )


@kernel
def last_before(times: Floats, t: float) -> int:
    """The index of the last of the sorted times that is not after ``t``, or 0."""
    low, high = 0, times.size
    while high - low > 1:
        middle = (low + high) // 2
        if times[middle] <= t:
            low = middle
        else:
            high = middle
    return low


@kernel
def _interpolate(t: float, times: Floats, samples: Floats, slopes: Floats, value: Floats) -> None:
    k, flat = last_before(times, t), value.ravel()
    for i in range(flat.size):
        flat[i] = samples[k, i] + slopes[k, i] * max(t - times[k], 0.0)


@kernel
def _white_noise(
    t: float,
    hold: float,
    seed: int,
    first: int,
    deviation: Floats,
    noise: Floats,
    drawn: Floats,
    value: Floats,
) -> None:
    hold_normal(t, hold, seed, first, deviation, noise, drawn)
    copy_into(value, noise)
