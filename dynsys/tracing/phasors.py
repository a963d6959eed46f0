"""Complex values, as in Kuramoto's order parameter or a power flow: pairs of traced real ones."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from dynsys.arguments import Shape
from dynsys.tracing import refusals
from dynsys.tracing.rearranging import JOINING, MOVING
from dynsys.tracing.trace import refuse
from dynsys.tracing.traced import (
    COMPLEX,
    OTHERS,
    RULES,
    Operand,
    Rule,
    Symbolic,
    apply,
    is_complex,
    lift,
    lift_dense,
    mapped,
    rule,
)


class Phasor(Symbolic):
    """A traced array of complex numbers."""

    dtype = np.dtype(complex)

    def __init__(self, real: Operand, imag: Operand) -> None:
        self.real, self.imag = lift(real), lift(imag)
        if self.real.shape != self.imag.shape:
            self.real, self.imag = apply(np.broadcast_arrays, self.real, self.imag)

    @property
    def shape(self) -> Shape:
        """As for NumPy."""
        return self.real.shape

    def __getitem__(self, key: Operand) -> "Phasor":
        return Phasor(self.real[key], self.imag[key])

    def __complex__(self) -> complex:
        refuse(
            "it puts a complex value that changes into a plain array or number. Fill real arrays "
            "a and b, and write a + 1j * b"
        )

    def __bool__(self) -> bool:
        refuse(refusals.BRANCH)

    def __repr__(self) -> str:
        return f"<traced complex array of shape {self.shape}>"


def _real(z: Operand) -> Operand:
    return mapped(lambda leaf: leaf.real, z)


def _imag(z: Operand) -> Operand:
    return mapped(lambda leaf: leaf.imag, z)


def _linear(function: Rule, z: Operand, *args: Operand, **kwargs: Operand) -> Phasor:
    return Phasor(*[apply(function, part, *args, **kwargs) for part in (_real(z), _imag(z))])


def _additive(ufunc: np.ufunc, z: Operand, w: Operand) -> Phasor:
    return Phasor(ufunc(_real(z), _real(w)), ufunc(_imag(z), _imag(w)))


def _bilinear(product: Rule, z: Operand, w: Operand) -> Phasor:
    def times(a: Operand, b: Operand) -> Operand:
        return apply(product, lift_dense(a), lift_dense(b))

    if not is_complex(z):
        return Phasor(times(z, _real(w)), times(z, _imag(w)))
    if not is_complex(w):
        return Phasor(times(_real(z), w), times(_imag(z), w))
    a, b, c, d = _real(z), _imag(z), _real(w), _imag(w)
    return Phasor(times(a, c) - times(b, d), times(a, d) + times(b, c))


def _divide(z: Operand, w: Operand) -> Operand:
    if is_complex(w):
        z, w = z * np.conjugate(w), w.real**2 + w.imag**2
    return Phasor(z.real / w, z.imag / w)


def _exp(z: Phasor) -> Phasor:
    size = np.exp(z.real)
    return Phasor(size * np.cos(z.imag), size * np.sin(z.imag))


def _power(z: Operand, exponent: Operand) -> Phasor:
    if is_complex(exponent):
        return _exp(exponent * np.log(z))
    size, angle = np.abs(z) ** exponent, np.angle(z) * exponent
    return Phasor(size * np.cos(angle), size * np.sin(angle))


def _angle(z: Phasor, deg: bool = False) -> Operand:
    radians = np.arctan2(z.imag, z.real)
    return np.degrees(radians) if deg else radians


_LINEAR = (*MOVING, *JOINING, np.array, np.asarray, np.sum, np.mean, np.cumsum, np.negative)
_RULES: dict[object, Rule] = {
    **{function: partial(_linear, function) for function in _LINEAR},
    **{ufunc: partial(_additive, ufunc) for ufunc in (np.add, np.subtract)},
    **{each: partial(_bilinear, each) for each in (np.multiply, np.matmul, np.dot, np.outer)},
    np.divide: _divide,
    np.exp: _exp,
    np.log: lambda z: Phasor(np.log(np.abs(z)), np.angle(z)),
    np.power: _power,
    np.sqrt: lambda z: _power(z, 0.5),
    np.square: lambda z: z * z,
    np.shape: lambda z: z.shape,
    np.ndim: lambda z: z.ndim,
    np.size: lambda z: z.size,
    np.real: _real,
    np.imag: _imag,
    np.conjugate: lambda z: Phasor(z.real, -z.imag),
    np.absolute: lambda z: np.hypot(z.real, z.imag),
    np.angle: _angle,
}


@rule(COMPLEX)
def _of_complex(
    key: object, function: Rule, args: tuple[Operand, ...], kwargs: Mapping[str, Operand]
) -> Operand:
    if key not in _RULES:
        return RULES[OTHERS](function, args, kwargs)
    return _RULES[key](*args, **kwargs)
