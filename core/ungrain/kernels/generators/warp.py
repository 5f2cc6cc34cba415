"""The twin of `warp.warp`, for one frame."""

import halide as hl

from ungrain.constants import CELL, CUBIC
from ungrain.kernels.generators._common import Signature, image, lanes, output
from ungrain.kernels.generators._sums import total, within

TAPS = 4
PATCH = CELL + TAPS - 1
"""Side of the square of source pixels that a cell reads."""
FLOW_LIMIT = 2.0**24


def _cubic_weights(fraction: hl.Expr) -> list[hl.Expr]:
    def near(t: hl.Expr) -> hl.Expr:
        return ((CUBIC + 2) * t - (CUBIC + 3)) * t * t + 1

    rest = 1 - fraction
    return [CUBIC * fraction * rest * rest, near(fraction), near(rest), CUBIC * rest * fraction * fraction]


def warp(target: hl.Target) -> Signature:
    """The output's axes are [column in the cell, cell column, row in the cell, cell row, plane]."""
    frame, flow = image("frame", 3), image("flow", 3)
    sizes, columns = (frame.width(), frame.height()), flow.width()
    i, j, x, y, c, axis, tap, strip = (hl.Var(name) for name in ("i", "j", "x", "y", "c", "axis", "tap", "strip"))

    motion = flow[within(x, columns), y, axis]
    corner = hl.Func("corner")
    # Limited as a float, since a huge one has no integer.
    corner[x, y, axis] = hl.i32(hl.clamp(hl.floor(motion), -FLOW_LIMIT, FLOW_LIMIT)) + hl.mux(axis, [x, y]) * CELL - 1
    weights = hl.mux(tap, _cubic_weights(motion - hl.floor(motion)))

    def filtered(weight: hl.Func, column: hl.Var | hl.RVar, along: int, samples: list[hl.Expr]) -> hl.Expr:
        return total(weight[column, y, along, index] * sample for index, sample in enumerate(samples))

    # First every cell is filtered as if its patch lay within the frame, which needs only dense loads.
    start, weight, rows, warped = (hl.Func(name) for name in ("start", "weight", "rows", "warped"))
    start[x, y, axis] = hl.clamp(corner[x, y, axis], 0, hl.mux(axis, sizes) - PATCH)
    weight[x, y, axis, tap] = weights
    left, top = (hl.unsafe_promise_clamped(start[x, y, along], 0, sizes[along] - PATCH) for along in range(2))
    rows[i, j, x, y, c] = filtered(weight, x, 0, [frame[left + i + t, top + j, c] for t in range(TAPS)])
    warped[i, x, j, y, c] = filtered(weight, x, 1, [rows[i, j + t, x, y, c] for t in range(TAPS)])

    # Then the few that reach over an edge are done again, pixel by pixel.
    over, edge_weight, edge_rows = (hl.Func(name) for name in ("over", "edge_weight", "edge_rows"))
    over[x, y] = hl.max(*(hl.max(-corner[x, y, n], corner[x, y, n] + PATCH - sizes[n]) for n in range(2)))
    edge_weight[x, y, axis, tap] = weights
    row = hl.clamp(corner[x, y, 1] + j, 0, sizes[1] - 1)
    samples = [frame[hl.clamp(corner[x, y, 0] + i + t, 0, sizes[0] - 1), row, c] for t in range(TAPS)]
    edge_rows[i, j, x, y, c] = filtered(edge_weight, x, 0, samples)
    redo = hl.RDom([(0, columns)], "redo")
    redo.where(over[redo.x, y] > 0)
    warped[i, redo.x, j, y, c] = filtered(
        edge_weight, redo.x, 1, [edge_rows[i, j + t, redo.x, y, c] for t in range(TAPS)]
    )

    output(warped).dim(1).set_stride(CELL).set_extent(columns)
    warped.bound(i, 0, CELL).bound(j, 0, CELL).reorder(i, j, x, c, y)
    warped.update().reorder(i, j, redo.x, c, y)
    line, edge_line = hl.Var("line"), hl.Var("edge_line")
    for stage, inner in ((warped, line), (warped.update(), edge_line)):
        stage.vectorize(i).unroll(j).split(y, strip, inner, 8, hl.TailStrategy.GuardWithIf).parallel(strip)
    rows.compute_at(warped, x).store_in(hl.MemoryType.Register).vectorize(i).unroll(j)
    edge_rows.compute_at(warped, redo.x).vectorize(i)
    for func, inner in ((start, line), (weight, line), (over, edge_line)):
        func.compute_at(warped, inner).store_in(hl.MemoryType.Stack)
        func.vectorize(x, lanes(target), hl.TailStrategy.RoundUp)
    start.unroll(axis)
    weight.reorder(tap, x).unroll(tap)
    return [frame, flow], [warped]


PIPELINES = [warp]
