"""The stages of D-SPA that are neither dither, consensus nor filter."""

import numpy as np

from dynsys.arguments import Floats
from dynsys.blocks.block import Block, with_timekeeping
from dynsys.blocks.diagram import Diagram
from dynsys.blocks.system import System
from dynsys.errors import InputError
from dynsys.evaluation.spec import Timekeeping
from dynsys.jit.arrays import raveled
from dynsys.jit.kernels import FAST_MATH, kernel
from schemes.consensus.average import add_state, tracker
from schemes.consensus.coupling import Coupling
from schemes.consensus.limits import largest_gain
from schemes.consensus.messages import as_messages, whole_network
from schemes.seeking.scheme import UpdateLaw


def probe(law: UpdateLaw) -> Block:
    """``u = θ + μ``, within the bounds."""
    shape, (lower, upper) = law.theta0.shape, law.input_bounds
    return Block(
        "probe",
        inputs={"theta": shape, "mu": law.dither.amplitude.shape},
        outputs={"u": shape},
        parameters={"lower": lower.ravel(), "upper": upper.ravel()},
        output=_perturb,
        sparsity="diagonal",
        agents=None if law.network is None else whole_network(law.network).nodes,
    )


@kernel
def _perturb(theta: Floats, mu: Floats, lower: Floats, upper: Floats, u: Floats) -> None:
    centre, offset, out = raveled(theta), raveled(mu), raveled(u)
    for k in range(out.size):
        value = centre[k] + offset[k]
        out[k] = lower[k] if value < lower[k] else upper[k] if value > upper[k] else value


def consensus(law: UpdateLaw, gain: float) -> System:
    """From the measurements ``z`` to ``y``, each agent's estimate of their mean, from zero."""
    shape = (law.agents,)
    if gain == np.inf and law.network is not None:
        largest = largest_gain(as_messages(law.network))
        if largest < np.inf:
            raise InputError(
                "An infinite consensus gain needs instant messages. With these, give a "
                f"consensus_gain below {largest:.4g}, or let schemes.tune choose it."
            )
    if law.network is not None and 0 < gain < np.inf:
        coupling = Coupling(law.network, "D-SPA", gain)
        block = tracker(coupling, shape, gain, initial=_cancel, rippling=["zeta"])
        return Diagram([block, *coupling.sources()], name="consensus").renamed({"u": "z"})
    # No message is needed: each agent has either the exact mean, or just its own measurement.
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


def demodulator(law: UpdateLaw, source: str) -> System:
    """``_product = source ⊙ μ``, which averages to a multiple of the gradient."""
    shape, agents = law.theta0.shape, law.agents
    return Block(
        "demodulator",
        inputs={"signal": agents, "_reference": law.dither.amplitude.shape},
        outputs={"_product": shape},
        output=_multiply,
        sparsity="diagonal",
    ).renamed({"signal": source})


@kernel
def _multiply(signal: Floats, _reference: Floats, _product: Floats) -> None:
    reference, out = raveled(_reference), raveled(_product)
    per_agent = out.size // signal.size
    if per_agent == 1:  # without the division, the loop vectorizes
        for i in range(out.size):
            out[i] = signal[i] * reference[i]
    else:
        for k in range(out.size):
            out[k] = signal[k // per_agent] * reference[k]


def descent(law: UpdateLaw, slope: str, *sources: System) -> list[System]:
    """The stages from the signal ``slope`` to ``theta``, and the ``sources`` that make it."""
    if law.warm_up:
        return [_integrator(law, "_gated"), *sources, _gate(law, slope)]
    return [_integrator(law, slope), *sources]


def _gate(law: UpdateLaw, source: str) -> System:
    """``_gated`` is zero during the warm-up, and the source after it."""
    gate = Block(
        "warm-up",
        inputs={"slope": law.theta0.shape},
        outputs={"_gated": law.theta0.shape},
        parameters={"warm_up": law.warm_up},
        output=_pass_after_warm_up,
        sparsity="diagonal",
        breakpoints=[law.warm_up],
    )
    return with_timekeeping(gate, Timekeeping(from_start=True)).renamed({"slope": source})


@kernel
def _pass_after_warm_up(t: float, warm_up: float, slope: Floats, _gated: Floats) -> None:
    given, out = raveled(slope), raveled(_gated)
    for k in range(out.size):
        out[k] = given[k] if t >= warm_up else 0.0


def _integrator(law: UpdateLaw, source: str) -> System:
    """``θ' = ±α source``. It meets a bound no faster than exponentially, and never crosses it."""
    lowest, highest = law.theta_bounds
    approach_rate = law.dither.spectrum.lowest
    return Block(
        "integrator",
        states={"theta": law.theta0},
        inputs={"slope": law.theta0.shape},
        parameters={
            "gain": law.signed_gain.ravel(),
            "limits": (lowest.ravel(), highest.ravel()),
            "approach_rate": approach_rate,
        },
        derivative=_integrate,
        sparsity="diagonal",
        rate=approach_rate,
    ).renamed({"slope": source})


@kernel
def _integrate(
    theta: Floats,
    slope: Floats,
    gain: Floats,
    limits: tuple[Floats, Floats],
    approach_rate: float,
    d_theta: Floats,
) -> None:
    at, estimate, rate = raveled(theta), raveled(slope), raveled(d_theta)
    lowest, highest = limits
    for k in range(rate.size):
        wanted = gain[k] * estimate[k]
        least, most = approach_rate * (lowest[k] - at[k]), approach_rate * (highest[k] - at[k])
        rate[k] = least if wanted < least else most if wanted > most else wanted
