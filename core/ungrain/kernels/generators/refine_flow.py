"""The twin of `warp.refine_flow`."""

import halide as hl

from ungrain.constants import BINOMIAL, CELL, FLOW_DAMPING, FLOW_ERROR_FLOOR, FLOW_STEP_LIMIT
from ungrain.kernels.generators._common import Signature, image, lanes, output
from ungrain.kernels.generators._sums import convolve, total, within

STRIP = 16
"""Rows of cells in one task."""


def refine_flow(target: hl.Target) -> Signature:
    luma, warped, flow = image("luma", 2), image("warped", 2), image("flow", 3)
    columns, rows, vector = flow.width(), flow.height(), lanes(target)
    x, y, k, strip = hl.Var("x"), hl.Var("y"), hl.Var("k"), hl.Var("strip")

    def sums_down(left: hl.Expr, centre: hl.Expr | hl.RVar, right: hl.Expr) -> tuple[hl.Expr, ...]:
        """Six products of gradient and error, each summed down one column of a row of cells."""

        def pixels(column: hl.Expr | hl.RVar, down: int) -> tuple[hl.Expr, hl.Expr]:
            at = column, hl.clamp(y * CELL + down, 0, rows * CELL - 1)
            return luma[at], warped[at]

        def products(down: int) -> list[hl.Expr]:
            here, there = pixels(centre, down)
            error = here - there
            dx = (total(pixels(right, down)) - total(pixels(left, down))) / 4
            dy = (total(pixels(centre, down + 1)) - total(pixels(centre, down - 1))) / 4
            return [dx * dx, dx * dy, dy * dy, error * dx, error * dy, error * error]

        return tuple(total(terms) for terms in zip(*map(products, range(CELL)), strict=True))

    # The two outer columns are done apart: a clamp would turn every load of their whole vectors into a gather.
    last = columns * CELL - 1
    inner, ends = hl.RDom([(1, last - 1)], "inner"), hl.RDom([(0, 2)], "ends")
    end = hl.clamp(ends.x * last, 0, last)
    column_sums, moments = hl.Func("column_sums"), hl.Func("moments")
    column_sums[x, y] = (hl.f32(0),) * 6
    column_sums[inner.x, y] = sums_down(inner.x - 1, inner.x, inner.x + 1)
    column_sums[end, y] = sums_down(hl.max(end - 1, 0), end, hl.min(end + 1, last))
    moments[x, y] = tuple(total(column_sums[x * CELL + i, y][n] for i in range(CELL)) / CELL**2 for n in range(6))

    errors, terms = hl.Func("errors"), hl.Func("terms")
    column, row = within(x, columns), hl.clamp(y, 0, rows - 1)
    errors[x, y] = convolve(BINOMIAL, lambda down: moments[column, hl.clamp(row + down, 0, rows - 1)][5])
    xx, xy, yy, ex, ey, ee = (moments[column, row][n] for n in range(6))
    u, v = flow[column, row, 0], flow[column, row, 1]
    trust = 1 / (ee + 0.5 * convolve(BINOMIAL, lambda right: errors[x + right, y]) + hl.f32(FLOW_ERROR_FLOOR))
    terms[x, y, k] = trust * hl.mux(k, [xx, xy, yy, ex + xx * u + xy * v, ey + xy * u + yy * v])

    tall, sums, refined = hl.Func("tall"), hl.Func("sums"), hl.Func("refined")
    tall[x, y, k] = convolve(BINOMIAL, lambda down: terms[column, y + down, k])
    sums[x, y, k] = convolve(BINOMIAL, lambda right: tall[x + right, y, k])
    xx, xy, yy, ex, ey = (sums[x, y, n] for n in range(5))
    u, v = flow[x, y, 0], flow[x, y, 1]
    ex, ey = ex - xx * u - xy * v, ey - xy * u - yy * v
    damping = hl.f32(FLOW_DAMPING) * (1 + hl.f32(0.1) * (xx + yy))
    xx, yy = xx + damping, yy + damping
    step = hl.mux(k, [yy * ex - xy * ey, xx * ey - xy * ex]) / (xx * yy - xy * xy)
    refined[x, y, k] = flow[x, y, k] + hl.clamp(step, -FLOW_STEP_LIMIT, FLOW_STEP_LIMIT)

    guard, round_up = hl.TailStrategy.GuardWithIf, hl.TailStrategy.RoundUp
    output(refined)
    refined.bound(k, 0, 2).reorder(k, x, y).unroll(k).vectorize(x, vector, guard)
    refined.split(y, strip, y, STRIP, guard).parallel(strip)
    tall.compute_at(refined, y)
    terms.compute_at(refined, strip).reorder(k, x, y).unroll(k)
    errors.compute_at(terms, y)
    moments.compute_root().split(y, strip, y, STRIP, guard).parallel(strip)
    column_sums.compute_at(moments, y)
    column_sums.update(0).vectorize(inner.x, vector, guard)
    column_sums.update(1).unroll(ends.x)
    for func in (tall, terms, errors, moments, column_sums):
        func.vectorize(x, vector, round_up)
    for func in (tall, errors, column_sums):
        func.store_in(hl.MemoryType.Stack)
    return [luma, warped, flow], [refined]


PIPELINES = [refine_flow]
