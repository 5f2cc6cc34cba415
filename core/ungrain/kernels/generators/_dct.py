"""Factored DCT-IIs over Halide expressions. Each leaves a factor per output for the caller to fold into a table."""

import math
from collections.abc import Sequence

import halide as hl

_COS = [math.cos(k * math.pi / 16) for k in range(5)]
_TAN = [math.tan(k * math.pi / 16) for k in range(4)]

GAINS_4 = (0.5, _COS[2] / 2**0.5, 0.5, _COS[2] / 2**0.5)
"""`dct4` times these is orthonormal."""
GAINS_8 = tuple(_COS[k] / 2 for k in (4, 1, 2, 3, 4, 3, 2, 1))
"""`dct8` times these is orthonormal."""


def _plus(a: hl.Expr, factor: float, b: hl.Expr) -> hl.Expr:
    return a + hl.f32(factor) * b


def dct4(p: Sequence[hl.Expr]) -> list[hl.Expr]:
    s0, s1, d0, d1 = p[0] + p[3], p[1] + p[2], p[0] - p[3], p[1] - p[2]
    return [s0 + s1, _plus(d0, _TAN[2], d1), s0 - s1, _plus(-d1, _TAN[2], d0)]


def dct8(p: Sequence[hl.Expr]) -> list[hl.Expr]:
    even = dct4([p[i] + p[7 - i] for i in range(4)])
    d0, d1, d2, d3 = (p[i] - p[7 - i] for i in range(4))
    a, b = _plus(d0, _COS[4], d1 + d2), _plus(d0, -_COS[4], d1 + d2)
    e, f = _plus(d3, _COS[4], d1 - d2), _plus(d3, -_COS[4], d1 - d2)
    odd = [_plus(a, _TAN[1], e), _plus(b, -_TAN[3], f), _plus(f, _TAN[3], b), _plus(-e, _TAN[1], a)]
    return [value for pair in zip(even, odd, strict=True) for value in pair]


def dct8_transposed(k: Sequence[hl.Expr]) -> list[hl.Expr]:
    """The inverse of `dct8`, once its input is multiplied by the squares of the gains."""
    s0, s1 = k[0] + k[4], k[0] - k[4]
    m0, m1 = _plus(k[2], _TAN[2], k[6]), _plus(-k[6], _TAN[2], k[2])
    even = [s0 + m0, s1 + m1, s1 - m1, s0 - m0]
    a, e = _plus(k[1], _TAN[1], k[7]), _plus(-k[7], _TAN[1], k[1])
    b, f = _plus(k[3], _TAN[3], k[5]), _plus(k[5], -_TAN[3], k[3])
    odd = [(1.0, a + b), (_COS[4], (a - b) + (e - f)), (_COS[4], (a - b) - (e - f)), (1.0, e + f)]
    rising = [_plus(s, factor, d) for s, (factor, d) in zip(even, odd, strict=True)]
    falling = [_plus(s, -factor, d) for s, (factor, d) in zip(even, odd, strict=True)]
    return rising + falling[::-1]
