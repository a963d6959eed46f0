"""First-order filters, one for each entry of a signal."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from dynsys.arguments import ControlSystem, Floats, Phasors, Shape, per_entry
from dynsys.blocks.block import Block
from dynsys.blocks.linear_systems import for_each
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.jit.arrays import raveled
from dynsys.jit.kernels import kernel

#: Corner frequencies, or a linear python-control system.
Filter: TypeAlias = ArrayLike | ControlSystem


class Filters(NamedTuple):
    """A law's filters after and before its demodulator; None where it has none."""

    low_pass: Filter | None
    high_pass: Filter | None

    @classmethod
    def among(cls, settings: Mapping[str, Filter]) -> "Filters":
        """Those that a law's settings hold. Tuning and the analysis both allow for them."""
        return cls(settings.get("low_pass"), settings.get("high_pass"))


class _FirstOrder(Block):
    def _build(
        self, name: str, size: int | Sequence[int], corner: ArrayLike, **options: Any
    ) -> None:
        shape = tuple(np.atleast_1d(size).tolist())
        rates = per_entry(corner, shape, "A filter's corner frequency", sign="positive")
        super().__init__(
            name,
            states={"x": np.zeros(shape)},
            inputs={"u": shape},
            parameters={"corner": rates.ravel()},
            derivative=_first_order,
            sparsity="diagonal",
            rate=rates.max(),
            rippling=["x"],
            **options,
        )


class LowPass(_FirstOrder):
    """``x' = ω (u − x)``, from rest.

    Parameters
    ----------
    size : int or tuple of int
        The shape of the input ``u`` and of the output, which is the state ``x``.
    corner : float or array_like
        ω in rad/s, for all agents or for each.
    """

    def __init__(self, size: int | Sequence[int], corner: ArrayLike) -> None:
        self._build("low-pass", size, corner)


class HighPass(_FirstOrder):
    """``y = u − x`` with ``x' = ω y``, from rest.

    Parameters
    ----------
    size : int or tuple of int
        The shape of the input ``u`` and of the output ``y``.
    corner : float or array_like
        ω in rad/s, for all agents or for each.
    """

    def __init__(self, size: int | Sequence[int], corner: ArrayLike) -> None:
        self._build("high-pass", size, corner, outputs={"y": size}, output=_subtract_state)


@kernel(fastmath={"contract"})
def _first_order(corner: Floats, x: Floats, u: Floats, d_x: Floats) -> None:
    state, given, rate = raveled(x), raveled(u), raveled(d_x)
    for k in range(rate.size):
        rate[k] = corner[k] * (given[k] - state[k])


@kernel
def _subtract_state(x: Floats, u: Floats, y: Floats) -> None:
    state, given, out = raveled(x), raveled(u), raveled(y)
    for k in range(out.size):
        out[k] = given[k] - state[k]


def is_model(setting: Filter) -> TypeGuard[ControlSystem]:
    """Whether a filter is given as a python-control system, and not by its corner."""
    return hasattr(setting, "isdtime")


def low_pass_stage(setting: Filter, shape: Shape) -> System:
    """The filter from ``_product`` to ``xi``."""
    if is_model(setting):
        return _modelled("low-pass filter", setting, shape, "_product", "xi", "xi_state")
    return LowPass(shape, setting).renamed({"u": "_product", "x": "xi"})


def high_pass_stage(setting: Filter, agents: int) -> System:
    """The filter from ``y`` to ``_varying``."""
    if is_model(setting):
        return _modelled("high-pass filter", setting, (agents,), "y", "_varying", "eta")
    return HighPass(agents, setting).renamed({"u": "y", "x": "eta", "y": "_varying"})


def _modelled(
    name: str, model: ControlSystem, shape: Shape, source: str, target: str, state: str
) -> System:
    if model.isdtime(strict=True):
        raise InputError(f"The {name} is a discrete-time system; give its continuous-time model.")
    block = for_each(name, model, shape, at_rest=False)
    names = {"u": source, "z": target}
    if block.states:
        names["x"] = state
    return block.renamed(names)


def high_pass_response(setting: Filter, frequencies: Floats, values: Phasors) -> Phasors:
    """Filter phasors, which have a row for each agent and a column for each frequency."""
    s = 1j * frequencies
    if is_model(setting):
        response = setting(s, squeeze=False)
        if response.shape[:2] == (1, 1):  # one model serves every agent
            return np.asarray(response[0] * values)
        return np.asarray(np.einsum("ijl,jl->il", response, values))
    return np.asarray(values * s / (s + np.reshape(setting, (-1, 1))))


def corners(setting: Filter) -> Floats:
    """The corner frequencies of a filter."""
    return np.asarray(np.abs(np.ravel(setting.poles() if is_model(setting) else setting)), float)
