"""The stages of D-SPA that are neither dither, consensus nor filter."""

from typing import TYPE_CHECKING

import numpy as np

from dynsys.arguments import Floats
from dynsys.blocks.block import Block
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.system import System
from dynsys.jit.arrays import raveled
from dynsys.jit.kernels import FAST_MATH, kernel
from schemes.consensus.average import add_state, tracker
from schemes.consensus.coupling import Coupling, whole_network

if TYPE_CHECKING:
    from schemes.seeking.settings import Seeker


def probe(scheme: "Seeker") -> Block:
    """``u = θ + μ``, within the bounds."""
    shape, (lower, upper) = scheme.theta0.shape, scheme._bounds
    return Block(
        "probe",
        inputs={"theta": shape, "mu": scheme.dither.amplitude.shape},
        outputs={"u": shape},
        parameters={"lower": lower.ravel(), "upper": upper.ravel()},
        output=_perturb,
        sparsity="diagonal",
        agents=None if scheme.network is None else whole_network(scheme.network).nodes,
    )


@kernel
def _perturb(theta: Floats, mu: Floats, lower: Floats, upper: Floats, u: Floats) -> None:
    centre, offset, out = raveled(theta), raveled(mu), raveled(u)
    for k in range(out.size):
        value = centre[k] + offset[k]
        out[k] = lower[k] if value < lower[k] else upper[k] if value > upper[k] else value


def sharing(scheme: "Seeker", gain: float) -> System:
    """From the measurements ``z`` to ``y``, each agent's estimate of their mean, from zero."""
    shape = (scheme._agents,)
    if scheme.network is not None and 0 < gain < np.inf:
        coupling = Coupling(scheme.network, "D-SPA")
        blocks = tracker(coupling, shape, gain, initial=_cancel, rippling=["zeta"])
        return Diagram(blocks, name="consensus").renamed({"u": "z"})
    return Block(
        "consensus",
        states={"zeta": np.zeros(shape)},
        inputs={"u": shape},
        outputs={"y": shape},
        output=_exact_mean if gain == np.inf else add_state,
        initial=_cancel,
        sparsity=None if gain == np.inf else "diagonal",
    ).renamed({"u": "z"})


@kernel
def _cancel(u: Floats, zeta: Floats) -> None:
    for i in range(u.size):
        zeta[i] = -u[i]


@kernel(fastmath=FAST_MATH)
def _exact_mean(zeta: Floats, u: Floats, y: Floats) -> None:
    total = 0.0
    for i in range(y.size):
        total += zeta[i] + u[i]
    for i in range(y.size):
        y[i] = total / y.size


def demodulator(scheme: "Seeker", source: str) -> System:
    """``_product = source ⊙ μ``, which averages to a multiple of the gradient."""
    shape, agents = scheme.theta0.shape, scheme._agents
    return Block(
        "demodulator",
        inputs={"heard": agents, "_reference": scheme.dither.amplitude.shape},
        outputs={"_product": shape},
        output=_multiply,
        sparsity="diagonal",
    ).renamed({"heard": source})


@kernel
def _multiply(heard: Floats, _reference: Floats, _product: Floats) -> None:
    reference, out = raveled(_reference), raveled(_product)
    each = out.size // heard.size
    if each == 1:
        for i in range(out.size):
            out[i] = heard[i] * reference[i]
    else:
        for k in range(out.size):
            out[k] = heard[k // each] * reference[k]


def integrator(scheme: "Seeker", source: str) -> System:
    """``θ' = ±α source``. It meets a bound no faster than exponentially, and never crosses it."""
    (lowest, highest), braking = scheme._room, scheme.dither._band[0]
    return Block(
        "integrator",
        states={"theta": scheme.theta0},
        inputs={"slope": scheme.theta0.shape},
        parameters={
            "gain": scheme._signed_gain.ravel(),
            "room": (lowest.ravel(), highest.ravel()),
            "braking": braking,
        },
        derivative=_climb,
        sparsity="diagonal",
        rate=braking,
    ).renamed({"slope": source})


@kernel
def _climb(
    theta: Floats,
    slope: Floats,
    gain: Floats,
    room: tuple[Floats, Floats],
    braking: float,
    d_theta: Floats,
) -> None:
    at, estimate, rate = raveled(theta), raveled(slope), raveled(d_theta)
    lowest, highest = room
    for k in range(rate.size):
        wanted = gain[k] * estimate[k]
        least, most = braking * (lowest[k] - at[k]), braking * (highest[k] - at[k])
        rate[k] = least if wanted < least else most if wanted > most else wanted
