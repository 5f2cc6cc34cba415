"""Sums and small filters, written out term by term."""

from collections.abc import Callable, Iterable, Sequence

import halide as hl


def total(terms: Iterable[hl.Expr]) -> hl.Expr:
    first, *rest = terms
    return sum(rest, first)


def convolve(taps: Sequence[float], sample: Callable[[int], hl.Expr]) -> hl.Expr:
    """An odd kernel, given the sample at each offset from its centre."""
    return total(hl.f32(tap) * sample(index - len(taps) // 2) for index, tap in enumerate(taps))


def within(index: hl.Expr | hl.Var, size: hl.Expr) -> hl.Expr:
    """An index that repeats the edge. Halide splits the loop, so that only its ends pay for that."""
    return hl.clamp(hl.likely(index), 0, size - 1)
