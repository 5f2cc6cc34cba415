"""Scheduling for pipelines that work on whole vectors of cells, whatever the picture's width."""

from dataclasses import dataclass

import halide as hl

GUARD, ROUND_UP = hl.TailStrategy.GuardWithIf, hl.TailStrategy.RoundUp


@dataclass(frozen=True)
class Keep:
    """Computes values once per pass of `owner`'s `loop`, in registers.

    Halide simplifies each store by itself, and reorders float arithmetic as it does. Without this, what several
    stores share is no longer recognised, and is computed again for each.
    """

    owner: hl.Func
    loop: hl.Var
    axes: tuple[hl.Var, ...]
    """Those that the values depend on. The first is the vectorised one."""

    def __call__(self, *values: hl.Expr) -> list[hl.Expr]:
        kept = hl.Func("kept")
        kept[self.axes] = values
        kept.compute_at(self.owner, self.loop).store_in(hl.MemoryType.Register).vectorize(self.axes[0])
        return [kept[self.axes][i] for i in range(len(values))]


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


def on_stack(func: hl.Func, consumer: hl.Func, loop: hl.Var) -> hl.Func:
    return func.compute_at(consumer, loop).store_in(hl.MemoryType.Stack)
