"""Scheduling for pipelines that work on whole vectors of cells, whatever the picture's width."""

import halide as hl

GUARD, ROUND_UP = hl.TailStrategy.GuardWithIf, hl.TailStrategy.RoundUp


def held(index: hl.Expr | hl.Var, size: hl.Expr) -> hl.Expr:
    """An index that repeats the edge. A partitioned loop clamps only the vectors that cross it."""
    return hl.clamp(hl.likely(index), 0, size - 1)


def ceil_div(value: hl.Expr, divisor: hl.Expr | int) -> hl.Expr:
    return (value + divisor - 1) / divisor


def along_rows(func: hl.Func, width: int, *unrolled: hl.Var) -> hl.Func:
    """Vectorise the first axis, and partition that loop alone: any other would multiply the code."""
    (x, *others), lane = func.args(), hl.Var("lane")
    outer = [axis for axis in others if not any(map(axis.same_as, unrolled))]
    func.split(x, x, lane, width, ROUND_UP).reorder(lane, *unrolled, x, *outer).vectorize(lane)
    for axis in unrolled:
        func.unroll(axis)
    return func.never_partition_all().partition(x, hl.Partition.Auto)


def read_ahead(func: hl.Func, source: hl.ImageParam, vectors: int) -> None:
    """Prefetch along the rows, where a step reads more of them than the CPU can follow by itself."""
    x = func.args()[0]
    # By keyword, or the overload for a Func is chosen and nothing is prefetched. `from` is reserved in Python.
    func.prefetch(image=source, at=x, offset=vectors, strategy=hl.PrefetchBoundStrategy.NonFaulting, **{"from": x})


def on_stack(func: hl.Func, consumer: hl.Func, loop: hl.Var) -> hl.Func:
    return func.compute_at(consumer, loop).store_in(hl.MemoryType.Stack)
