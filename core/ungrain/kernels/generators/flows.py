"""The twins of `warp.inside` and `warp.chain`."""

import halide as hl

from ungrain.constants import CELL
from ungrain.kernels.generators._common import Signature, image, lanes, output

x, y, axis = hl.Var("x"), hl.Var("y"), hl.Var("axis")


def inside(target: hl.Target) -> Signature:
    flow, valid = image("flow", 3), hl.Func("valid")
    sources = [hl.f32(cell * CELL) + flow[x, y, n] for n, cell in enumerate((x, y))]
    beyond = [hl.max(-source, source - hl.f32((flow.dim(n).extent() - 1) * CELL)) for n, source in enumerate(sources)]
    valid[x, y] = hl.clamp(2 - hl.max(*beyond), 0.0, 1.0)
    output(valid)
    valid.vectorize(x, lanes(target), hl.TailStrategy.GuardWithIf)
    return [flow], [valid]


def chain(target: hl.Target) -> Signature:
    first, second, chained = image("first", 3), image("second", 3), hl.Func("chained")

    def between(n: int, cell: hl.Var) -> tuple[hl.Expr, hl.Expr, hl.Expr]:
        last = second.dim(n).extent() - 1
        position = hl.clamp(hl.f32(cell) + first[x, y, n] / CELL, 0.0, hl.f32(last))
        low = hl.clamp(hl.i32(position), 0, last)  # a NaN may have passed the first clamp
        return low, hl.min(low + 1, last), position - hl.f32(low)

    (left, right, across), (top, bottom, down) = between(0, x), between(1, y)
    upper, lower = (hl.lerp(second[left, row, axis], second[right, row, axis], across) for row in (top, bottom))
    chained[x, y, axis] = first[x, y, axis] + hl.lerp(upper, lower, down)
    output(chained)
    chained.bound(axis, 0, 2).reorder(axis, x, y).unroll(axis).parallel(y, 32, hl.TailStrategy.GuardWithIf)
    chained.vectorize(x, min(lanes(target), 8), hl.TailStrategy.GuardWithIf)
    return [first, second], [chained]


PIPELINES = [inside, chain]
