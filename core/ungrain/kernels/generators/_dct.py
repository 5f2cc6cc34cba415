"""Factored DCT-IIs over Halide expressions. Each leaves a factor per output for the caller to fold into a table."""

import math
from collections.abc import Sequence

import halide as hl

from ungrain.kernels.generators._staging import Keep

_COS = [math.cos(k * math.pi / 16) for k in range(5)]
_TAN = [math.tan(k * math.pi / 16) for k in range(4)]

GAINS_4 = (0.5, _COS[2] / 2**0.5, 0.5, _COS[2] / 2**0.5)
"""`dct4` times these is orthonormal."""
GAINS_8 = tuple(_COS[k] / 2 for k in (4, 1, 2, 3, 4, 3, 2, 1))
"""`dct8` times these is orthonormal."""


def _plus(a: hl.Expr, factor: float, b: hl.Expr) -> hl.Expr:
    return a + hl.f32(factor) * b


def _butterflies(values: Sequence[hl.Expr], keep: Keep) -> list[hl.Expr]:
    """The sums of mirrored pairs, then their differences."""
    pairs = [(values[i], values[-1 - i]) for i in range(len(values) // 2)]
    return keep(*(a + b for a, b in pairs), *(a - b for a, b in pairs))


def dct4(pixels: Sequence[hl.Expr], keep: Keep) -> list[hl.Expr]:
    s0, s1, d0, d1 = _butterflies(pixels, keep)
    return [s0 + s1, _plus(d0, _TAN[2], d1), s0 - s1, _plus(-d1, _TAN[2], d0)]


def dct8(pixels: Sequence[hl.Expr], keep: Keep) -> list[hl.Expr]:
    *sums, d0, d1, d2, d3 = _butterflies(keep(*pixels), keep)
    p, q = keep(d1 + d2, d1 - d2)
    a, b, e, f = keep(*(_plus(d, sign * _COS[4], other) for d, other in ((d0, p), (d3, q)) for sign in (1, -1)))
    odd = [_plus(a, _TAN[1], e), _plus(b, -_TAN[3], f), _plus(f, _TAN[3], b), _plus(-e, _TAN[1], a)]
    return [value for pair in zip(dct4(sums, keep), odd, strict=True) for value in pair]


def dct8_transposed(coefficients: Sequence[hl.Expr], keep: Keep) -> list[hl.Expr]:
    """The inverse of `dct8`, once its input is multiplied by the squares of the gains."""
    k = keep(*coefficients)
    s0, s1, m0, m1 = keep(k[0] + k[4], k[0] - k[4], _plus(k[2], _TAN[2], k[6]), _plus(-k[6], _TAN[2], k[2]))
    a, e = keep(_plus(k[1], _TAN[1], k[7]), _plus(-k[7], _TAN[1], k[1]))
    b, f = keep(_plus(k[3], _TAN[3], k[5]), _plus(k[5], -_TAN[3], k[3]))
    p, q = keep(a - b, e - f)
    even, odd = keep(s0 + m0, s1 + m1, s1 - m1, s0 - m0), keep(a + b, p + q, p - q, e + f)
    terms = list(zip(even, (1.0, _COS[4], _COS[4], 1.0), odd, strict=True))
    return [_plus(s, factor, d) for s, factor, d in terms] + [_plus(s, -factor, d) for s, factor, d in terms[::-1]]
