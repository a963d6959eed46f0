"""From the multipliers of a loop's orbit to its exponents, with what is doubtful about them."""

import contextlib
import math

import numpy as np

from dynsys.analysis import newton
from dynsys.analysis.found import Stability, without_modes
from dynsys.analysis.loop_map import LOOSEST, Guess, LoopMap
from dynsys.analysis.multipliers import Multipliers, multipliers_of
from dynsys.analysis.section import Section
from dynsys.analysis.shooting import Derivative, Shooting
from dynsys.arguments import Floats, Mask, Phasors
from dynsys.errors import RunError

#: Differences resolve a mode that a segment multiplies by no less than this.
_LEAST_GAIN = 1e-4
#: The highest of Legendre's coefficients that a piece of a mode's history may have, relatively.
_MODE_TAIL = 1e-3
#: A first exponent with a greater relative error is sought again with other steps; and beyond
#: the second it is called doubtful. The estimates of the error are some thirty times too high.
_GOOD, _DOUBTFUL = 1e-3, 5e-2
_SLOW = 0.01  # for the first of those, the logarithm of a multiplier counts as no less
_OTHER_STEPS = (0.1, 10.0, 0.01)
#: An estimate within this factor of the noise over the step is as good as that tolerance gives.
_NOISE_IN_ERROR = 100.0


def is_resolved(modes: Multipliers) -> bool:
    """Whether no segment damps the first mode into the noise."""
    return bool((modes.gains >= _LEAST_GAIN).all())


def rough_pieces(section: Section, mode: Phasors) -> Mask:
    """Those of the history that do not resolve a mode."""
    tolerance = _MODE_TAIL * np.abs(mode).max(initial=0.0)
    return section.rough_pieces(mode.real, tolerance) | section.rough_pieces(mode.imag, tolerance)


class Floquet:
    """The multipliers ``modes`` of the orbit ``root``, which ``orbit`` holds as snapshots."""

    def __init__(
        self,
        orbit: Guess,
        loop: LoopMap,
        shooting: Shooting,
        root: newton.Solution,
        modes: Multipliers,
    ) -> None:
        self._orbit, self._loop, self._shooting, self._root = orbit, loop, shooting, root
        self._modes, self._is_full = modes, shooting.differences.is_central
        if self._is_full and is_resolved(modes):
            self._try_other_steps()

    def _try_other_steps(self) -> None:
        """A kink nearby needs a shorter step of the differences, and one on the orbit a longer."""
        first, root = self._shooting.differences, self._root
        wanted = _GOOD * max(np.abs(self._modes.logarithms[:1]).sum(), _SLOW)
        if self._loop.rtol == LOOSEST:  # a costly loop
            wanted = max(wanted, _NOISE_IN_ERROR * first.noise / first.step)
        for factor in _OTHER_STEPS:
            if self._modes.error <= wanted:
                return
            shooting = Shooting(self._loop, first._replace(step=factor * first.step))
            with contextlib.suppress(RunError):
                other = multipliers_of(shooting, root.u, root.residual)
                if other.error < self._modes.error:
                    self._shooting, self._modes = shooting, other

    def stability(self) -> Stability:
        """The exponents are those that the history's grid resolves, and the first in any case."""
        modes, section = self._modes, self._loop.sections[0]
        along_family = modes.trivial[:, 1:] if self._loop.has_free_period else modes.trivial
        family = section.state_part((along_family**2).sum(axis=1))
        if not modes.logarithms.size:
            return without_modes(family)
        is_smooth = np.array([not rough_pieces(section, each).any() for each in modes.vectors.T])
        is_first = modes.logarithms.real == modes.logarithms.real[0]
        logarithms = self._unwrapped()[np.logical_and.accumulate(is_smooth | is_first)]
        logarithms = logarithms[np.lexsort((-logarithms.imag, -logarithms.real))]
        span = self._orbit.period * self._orbit.repeats
        exponents = logarithms.real / span + 1j * logarithms.imag / span
        return Stability(exponents, modes.error / span, self._shares(), family, self._doubt(span))

    def _doubt(self, span: float) -> str:
        modes = self._modes
        if not is_resolved(modes):
            if not (self._is_full and np.isfinite(modes.logarithms[0])):
                return ""
            return "Changes die away too fast to resolve, so the first exponent is an upper bound."
        if modes.error <= _DOUBTFUL * max(abs(modes.logarithms[0]), 1.0):
            return ""
        return (
            f"The first exponent is known only to {modes.error / span:.2g}/s, as at a kink, a "
            "jump or a long chain. Confirm the verdict by simulation."
        )

    def _shares(self) -> Floats:
        """Of each entry of the state in the first mode, whatever its unit.

        Without a left eigenvector, a state counts by how much of the mode its own part regrows.
        """
        section, plan, root = self._loop.sections[0], self._loop.runs.plan, self._root
        shares, mode = section.state_part(self._modes.shares), self._modes.vectors[:, 0]
        if self._shooting.is_dense or len(self._orbit.nodes) > 1 or not self._is_full:
            return shares
        (derivative,) = self._shooting.derivatives(root.u, root.residual, is_central=False)
        for key in plan.states:
            own, where = mode * np.isin(section.places, plan.places([key])), plan.slices[key]
            regrown = np.vdot(mode, _image(derivative, own))
            shares[where] *= abs(regrown) / (shares[where].sum() or 1.0)
        return shares

    def _unwrapped(self) -> Phasors:
        """Over several periods a mode may turn by more than π. One period tells how often."""
        modes, loop, u = self._modes, self._loop, self._root.u
        if self._orbit.repeats == 1 or not self._is_full:
            return modes.logarithms
        length, loop.length = loop.length, self._orbit.period
        (derivative,) = self._shooting.derivatives(u, self._shooting.residual(u), is_central=False)
        vectors = modes.vectors - modes.trivial @ (modes.trivial.T @ modes.vectors)
        quotients = (vectors.conj() * _image(derivative, vectors)).sum(axis=0)
        loop.length = length
        excess = self._orbit.repeats * np.angle(quotients) - modes.logarithms.imag
        return np.asarray(modes.logarithms + 1j * math.tau * np.rint(excess / math.tau))


def _image(derivative: Derivative, vectors: Phasors) -> Phasors:
    return np.asarray(derivative(vectors.real) + 1j * derivative(vectors.imag), complex)
