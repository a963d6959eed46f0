"""The longest step at which gradient tracking is stable on the scalar costs L_i x² / 2."""

import numpy as np

from dynsys.arguments import Floats

_OCTAVES, _HALVINGS = 24, 3


def tracking_limit(
    matrices: tuple[Floats, Floats, Floats, Floats], L: Floats, safe: float
) -> float:
    """For x⁺ = R x − α P y and y⁺ = C y + Q diag(L) (x⁺ − x), searched upward from a safe step."""
    R, P, C, Q = matrices
    change = Q * L

    def is_stable(step: float) -> bool:
        of_x = np.hstack([R, -step * P])
        of_y = np.hstack([change @ (R - np.eye(len(L))), C - step * change @ P])
        # One eigenvalue is 1 at any step, since Σ (y − g) is conserved.
        return bool(np.abs(np.linalg.eigvals(np.vstack([of_x, of_y]))).max() <= 1 + 1e-7)

    for _ in range(_OCTAVES):
        if not is_stable(2 * safe):
            break
        safe *= 2
    for halving in range(1, _HALVINGS + 1):
        if is_stable(longer := safe * 2 ** (0.5**halving)):
            safe = longer
    return safe
