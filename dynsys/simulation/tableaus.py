"""The two Runge–Kutta pairs of the compiled integrator, in one seven-stage form.

The last stage is the derivative at the new state, and so the first stage of the next step.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

from dynsys.arguments import Floats

STAGES = 7


class Tableau(NamedTuple):
    """``stiff`` is the implicit tableau minus the explicit one; ``dense`` has a row per power."""

    nodes: Floats
    explicit: Floats
    stiff: Floats
    error: Floats
    dense: Floats
    exponent: float


def _square(*rows: list[float]) -> Floats:
    """The rows from the second stage on, padded with zeros."""
    return np.array([[*row, *[0.0] * (STAGES - len(row))] for row in ([], *rows)])


def _dormand_prince() -> Tableau:
    """The explicit 5(4) pair of Dormand and Prince (1980), as scipy holds it."""
    a = _square(*RK45.A[1:].tolist(), RK45.B.tolist())
    return Tableau(a.sum(axis=1), a, 0 * a, RK45.E.copy(), RK45.P.T.copy(), 1 / 5)


def _kennedy_carpenter() -> Tableau:
    """ARK4(3)6L[2]SA: Kennedy and Carpenter, *Additive Runge–Kutta schemes for
    convection–diffusion–reaction equations*, 2003. L-stable and stiffly accurate."""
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
    # fmt: on
    mean, (first, *_, last) = explicit[-1], np.eye(STAGES)
    hermite = np.array([first, 3 * mean - 2 * first - last, first + last - 2 * mean])
    nodes = np.array([0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1, 1])
    return Tableau(nodes, explicit, implicit - explicit, mean - embedded, hermite, 1 / 4)


EXPLICIT = _dormand_prince()
IMPLICIT = _kennedy_carpenter()
#: Hermite interpolation is unbounded on a stiff transient that a fixed step does not resolve.
#: The third-order dense output of the same paper is not.
FIXED_IMPLICIT = IMPLICIT._replace(dense=np.array([
    [6943876665148 / 7220017795957, 0, 7640104374378 / 9702883013639,
     -20649996744609 / 7521556579894, 8854892464581 / 2390941311638,
     -11397109935349 / 6675773540249, 0],
    [-54480133 / 30881146, 0, -11436875 / 14766696, 174696575 / 18121608, -12120380 / 966161,
     3843 / 706, 0],
    [6818779379841 / 7100303317025, 0, 2173542590792 / 12501825683035,
     -31592104683404 / 5083833661969, 61146701046299 / 7138195549469,
     -17219254887155 / 4939391667607, 0],
]))  # fmt: skip
