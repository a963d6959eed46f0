"""The Runge–Kutta pairs of the compiled integrator.

The last stage of each is the derivative at the new state, and so the first of the next step.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45
from scipy.linalg import null_space

from dynsys.arguments import Floats


class Tableau(NamedTuple):
    """``stiff`` is the implicit tableau minus the explicit one; ``dense`` has a row per power.

    If ``cautious``, the step grows only slowly after a rejection. At the edge of stability the
    error shows too late that a step is too long.
    """

    nodes: Floats
    explicit: Floats
    stiff: Floats
    error: Floats
    dense: Floats
    exponent: float
    cautious: bool = False


def _square(*rows: list[float]) -> Floats:
    """The rows from the second stage on, padded with zeros."""
    stages = len(rows) + 1
    return np.array([[*row, *[0.0] * (stages - len(row))] for row in ([], *rows)])


def _dense_output(explicit: Floats, implicit: Floats) -> Floats:
    """Hermite's cubic, plus s²(1 − s)² times the sum of slopes that comes nearest to order 4."""
    mean, c = explicit[-1], explicit.sum(axis=1)
    first, *_, last = np.eye(c.size)
    cubic = np.array([first, 3 * mean - 2 * first - last, first + last - 2 * mean, 0 * c])
    parts = explicit, implicit
    keeps_order_3 = null_space(np.array([c**0, c, c**2, *(a @ c for a in parts)]), rcond=1e-10)
    conditions = [(c**3, 1 / 4)]
    for a in parts:
        conditions += [(c * (a @ c), 1 / 8), (a @ c**2, 1 / 12)]
        conditions += [(a @ b @ c, 1 / 24) for b in parts]
    rows, values = map(np.array, zip(*conditions, strict=True))
    weights = keeps_order_3 @ np.linalg.lstsq(rows @ keeps_order_3, values, rcond=1e-10)[0]
    return np.asarray(cubic + np.outer([0, 1, -2, 1], weights))


def _dormand_prince() -> Tableau:
    """The explicit 5(4) pair of Dormand and Prince (1980), as scipy holds it."""
    a = _square(*RK45.A[1:].tolist(), RK45.B.tolist())
    return Tableau(a.sum(axis=1), a, 0 * a, RK45.E.copy(), RK45.P.T.copy(), 1 / 5)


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
    return Tableau(
        a.sum(axis=1), a, 0 * a, np.array(error), _dense_output(a, a), 1 / 4, cautious=True
    )


def _kennedy_carpenter_2019() -> Tableau:
    """ARK4(3)7L[2]SA₁: Kennedy and Carpenter, *Higher-order additive Runge–Kutta schemes for
    ordinary differential equations*, 2019. L-stable and stiffly accurate."""
    diagonal = 247 / 2000
    # fmt: off
    b = [0, 0, 9164257142617 / 17756377923965, -10812980402763 / 74029279521829,
         1335994250573 / 5691609445217, 2273837961795 / 8368240463276, diagonal]
    embedded = [0, 0, 4469248916618 / 8635866897933, -621260224600 / 4094290005349,
                696572312987 / 2942599194819, 1532940081127 / 5565293938103, 2441 / 20000, 0]
    explicit = _square(
        [247 / 1000],
        [247 / 4000, 2694949928731 / 7487940209513],
        [464650059369 / 8764239774964, 878889893998 / 2444806327765,
         -952945855348 / 12294611323341],
        [476636172619 / 8159180917465, -1271469283451 / 7793814740893,
         -859560642026 / 4356155882851, 1723805262919 / 4571918432560],
        [6338158500785 / 11769362343261, -4970555480458 / 10924838743837,
         3326578051521 / 2647936831840, -880713585975 / 1841400956686,
         -1428733748635 / 8843423958496],
        [760814592956 / 3276306540349, 760814592956 / 3276306540349,
         -47223648122716 / 6934462133451, 71187472546993 / 9669769126921,
         -13330509492149 / 9695768672337, 11565764226357 / 8513123442827],
        b,
    )
    implicit = _square(
        [diagonal, diagonal],
        [624185399699 / 4186980696204, 624185399699 / 4186980696204, diagonal],
        [1258591069120 / 10082082980243, 1258591069120 / 10082082980243,
         -322722984531 / 8455138723562, diagonal],
        [-436103496990 / 5971407786587, -436103496990 / 5971407786587,
         -2689175662187 / 11046760208243, 4431412449334 / 12995360898505, diagonal],
        [-2207373168298 / 14430576638973, -2207373168298 / 14430576638973,
         242511121179 / 3358618340039, 3145666661981 / 7780404714551,
         5882073923981 / 14490790706663, diagonal],
        b,
        b,
    )
    # fmt: on
    nodes = np.array([0, 0.247, 4276536705230 / 10142255878289, 0.335, 0.075, 0.7, 1, 1])
    error, dense = explicit[-1] - embedded, _dense_output(explicit, implicit)
    return Tableau(nodes, explicit, implicit - explicit, error, dense, 1 / 4)


def _kennedy_carpenter_2003() -> Tableau:
    """ARK4(3)6L[2]SA: Kennedy and Carpenter, *Additive Runge–Kutta schemes for
    convection–diffusion–reaction equations*, 2003. L-stable and stiffly accurate.

    It has a stage less, and its third-order dense output stays bounded on a stiff transient that
    the step does not resolve, so it suits fixed steps.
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
    dense = np.array([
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
    return Tableau(nodes, explicit, implicit - explicit, explicit[-1] - embedded, dense, 1 / 4)


EXPLICIT = _dormand_prince()
STABILIZED = _stabilized()
IMPLICIT = _kennedy_carpenter_2019()
FIXED_IMPLICIT = _kennedy_carpenter_2003()
MOST_STAGES = IMPLICIT.nodes.size
