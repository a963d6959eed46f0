"""The Runge–Kutta pairs of the compiled integrator, in one form.

The last stage of a step is the derivative at the new state, and so the first of the next step.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.integrate import DOP853, RK45

from dynsys.arguments import Floats
from dynsys.jit.packing import Matrix, Vector

#: Of a step of each pair but `HIGH_ORDER`.
STAGES = 7
#: The explicit pair, and that of high order, are stable while step × rate is below these.
STABLE, STABLE_AT_HIGH_ORDER = 3.3, 6.1


class Tableau(NamedTuple):
    """``stiff`` is the implicit tableau minus the explicit one; ``dense`` has a row per power.

    ``bounded`` is the dense output for a step that may span a stiff transient, on which Hermite's
    cubic has no bound.

    If ``cautious``, the step grows only slowly after a rejection. At the edge of stability the
    error shows too late that a step is too long.

    A step has as many stages as ``error`` has weights. Any further ones serve the dense output.
    """

    nodes: Vector
    explicit: Matrix
    stiff: Matrix
    error: Vector
    dense: Matrix
    bounded: Matrix
    #: The error estimate goes as the step to the power 1 / exponent.
    exponent: float
    cautious: bool = False
    #: The weights of a second estimate, of lower order, that scales the first; or none.
    coarse_error: Vector = np.zeros(0)


def _square(*rows: list[float]) -> Floats:
    """The rows from the second stage on, padded with zeros."""
    return np.array([[*row, *[0.0] * (STAGES - len(row))] for row in ([], *rows)])


def _hermite(weights: Floats) -> Floats:
    """The cubic with the step's values and slopes at both ends."""
    first, *_, last = np.eye(STAGES)
    return np.array([first, 3 * weights - 2 * first - last, first + last - 2 * weights])


def _dormand_prince() -> Tableau:
    """The explicit 5(4) pair of Dormand and Prince (1980), as scipy holds it."""
    a = _square(*RK45.A[1:].tolist(), RK45.B.tolist())
    dense = RK45.P.T.copy()
    return Tableau(a.sum(axis=1), a, 0 * a, RK45.E.copy(), dense, dense, 1 / 5)


def _dormand_prince_8() -> Tableau:
    """DOP853, with its dense output of order 7, as scipy holds it (Hairer, Nørsett and Wanner)."""
    last, count = DOP853.n_stages, DOP853.D.shape[1]
    a = np.zeros((count, count))
    a[:last, :last], a[last, :last], a[last + 1 :] = DOP853.A, DOP853.B, DOP853.A_EXTRA
    first_slope, last_slope = np.eye(count)[[0, last]]
    terms = [a[last], first_slope - a[last], 2 * a[last] - first_slope - last_slope, *DOP853.D]
    # Each term is multiplied by what the one before it is, and by s or 1 − s in turn.
    dense = np.zeros((len(terms) + 1, count))
    factor: Floats = np.ones(1)
    for k, term in enumerate(terms):
        factor = polynomial.polymul(factor, [1, -1] if k % 2 else [0, 1])
        dense[: factor.size] += np.outer(factor, term)
    nodes = np.concatenate([DOP853.C, [1.0], DOP853.C_EXTRA])
    fine, coarse = DOP853.E5.copy(), DOP853.E3.copy()
    return Tableau(nodes, a, 0 * a, fine, dense[1:], dense[1:], 1 / 8, coarse_error=coarse)


def _stabilized() -> Tableau:
    """An explicit 4(3) pair that costs as much, and is stable for steps nearly thrice as long.

    Its stability function is exp z up to z⁴, then 0.005427 z⁵ + 0.0002552 z⁶, which makes the
    largest value on [−9.5, −1] least. Within that and the order conditions, least squares made the
    fifth-order error, the coefficients and the growth of the stages small. The error weights, from
    a linear program, give at least the true error of x' = λ x for h λ in [−9.5, 0].
    """
    # fmt: off
    a = _square(
        [0.13792093395411],
        [0.00710059463352933, 0.169058612788577],
        [0.0304341783116165, 0.273212883601263, 0.137411960125124],
        [0.0901414937482006, 0.0262589293475889, 0.117086685390213, 0.391848477879041],
        [0.0368717785037598, 0.109422897435531, 0.196384750717708, 0.0391612029105906,
         0.421982746629219],
        [0.0249831615391179, -0.123683870443504, 0.471822093726054, 0.239010944258425,
         -0.0938313751319287, 0.481699046051837],
    )
    error = [-0.12307769382961, 0.215390937558116, -0.0130380720811931, -0.0367488048977333,
             -0.157334861608746, 0.140807590954275, -0.0259990960951087]
    # fmt: on
    dense = _hermite(a[-1])
    return Tableau(a.sum(axis=1), a, 0 * a, np.array(error), dense, dense, 1 / 4, cautious=True)


def _kennedy_carpenter() -> Tableau:
    """ARK4(3)6L[2]SA: Kennedy and Carpenter, *Additive Runge–Kutta schemes for
    convection–diffusion–reaction equations*, 2003. L-stable and stiffly accurate.

    Their ARK4(3)7L[2]SA of 2019 takes longer steps, but its error estimate misses most of the error
    of a stiff state that is driven.
    """
    b = [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4]
    # fmt: off
    embedded = [4586570599 / 29645900160, 0, 178811875 / 945068544, 814220225 / 1159782912,
                -3700637 / 11593932, 61727 / 225920, 0]
    explicit = _square(
        [1 / 2],
        [13861 / 62500, 6889 / 62500],
        [-116923316275 / 2393684061468, -2731218467317 / 15368042101831,
         9408046702089 / 11113171139209],
        [-451086348788 / 2902428689909, -2682348792572 / 7519795681897,
         12662868775082 / 11960479115383, 3355817975965 / 11060851509271],
        [647845179188 / 3216320057751, 73281519250 / 8382639484533,
         552539513391 / 3454668386233, 3354512671639 / 8306763924573, 4040 / 17871],
        b,
    )
    implicit = _square(
        [1 / 4, 1 / 4],
        [8611 / 62500, -1743 / 31250, 1 / 4],
        [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4],
        [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768,
         2285395 / 8070912, 1 / 4],
        b,
        b,
    )
    bounded = np.array([
        [6943876665148 / 7220017795957, 0, 7640104374378 / 9702883013639,
         -20649996744609 / 7521556579894, 8854892464581 / 2390941311638,
         -11397109935349 / 6675773540249, 0],
        [-54480133 / 30881146, 0, -11436875 / 14766696, 174696575 / 18121608, -12120380 / 966161,
         3843 / 706, 0],
        [6818779379841 / 7100303317025, 0, 2173542590792 / 12501825683035,
         -31592104683404 / 5083833661969, 61146701046299 / 7138195549469,
         -17219254887155 / 4939391667607, 0],
    ])
    # fmt: on
    nodes = np.array([0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1, 1])
    error, dense = explicit[-1] - embedded, _hermite(explicit[-1])
    return Tableau(nodes, explicit, implicit - explicit, error, dense, bounded, 1 / 4)


EXPLICIT = _dormand_prince()
HIGH_ORDER = _dormand_prince_8()
STABILIZED = _stabilized()
IMPLICIT = _kennedy_carpenter()
