"""The twin of RFCVD's `filter_pyramid`. Coarse levels are computed per strip, and the finest in blocks of rows."""

import math

import halide as hl

from ungrain.constants import CELL
from ungrain.kernels.generators._common import Signature, image, lanes, output
from ungrain.kernels.generators._staging import GUARD, Keep, along_rows, ceil_div, held, on_stack
from ungrain.models.rfcvd.layout import LEVEL_MAPS, MERGE_MAPS, PYRAMID_RADII, TINY

x, y, c, k = map(hl.Var, "xyck")
lane, block, strip = map(hl.Var, ("lane", "block", "strip"))
BLOCK_ROWS, STRIP_BLOCKS = 8, 17
OCTAVE = 1 << 23
"""Exponents are in units of a float's last bit, so that their whole part can be added to the bits of another."""
NEPER = math.log2(math.e) * OCTAVE
STEEPEST = -1e28
"""Keeps a falloff times a squared step finite. Any step over 1e-9 still gets the least weight."""
EXP2_FIT = (0.07802445, -0.00800534, 0.47777017, 0.45213606)
"""A polynomial for 2^(x - 1) over [1, 2], highest power first, with a relative error under 8e-5."""


def _weight(bits: hl.Expr) -> hl.Expr:
    """exp(bits / NEPER). Both uses must see the same integer, so it has to be kept, not computed for each."""
    mantissa, value = hl.reinterpret(hl.Float(32), bits & (OCTAVE - 1) | 127 * OCTAVE), hl.f32(EXP2_FIT[0])
    for coefficient in EXP2_FIT[1:]:
        value = value * mantissa + hl.f32(coefficient)
    return hl.reinterpret(hl.Float(32), hl.reinterpret(hl.Int(32), value) + (bits & -OCTAVE))


def _bilateral_residual(picture: hl.Func, falloff: list[hl.Expr], radius: int, keep: Keep) -> hl.Expr:
    near_luma, near_chroma, range_y, range_u, range_v, guide = keep(*falloff)
    totals, weights = [hl.f32(0)] * 3, [hl.f32(1)] * 2
    span = range(-radius, radius + 1)
    for i, j in ((i, j) for j in span for i in span if i or j):
        steps = keep(*(picture[x, y, plane] - picture[x + i, y + j, plane] for plane in range(3)))
        y2, u2, v2 = (step * step for step in steps)
        luma = near_luma * (i * i + j * j) + range_y * y2
        chroma = near_chroma * (i * i + j * j) + range_u * u2 + range_v * v2 + guide * y2
        exponents = keep(*(hl.i32(hl.max(exponent, hl.f32(-30 * NEPER))) for exponent in (luma, chroma)))
        luma, chroma = keep(*map(_weight, exponents))
        totals = [
            total + weight * step for total, weight, step in zip(totals, (luma, chroma, chroma), steps, strict=True)
        ]
        *totals, luma_sum, chroma_sum = keep(*totals, weights[0] + luma, weights[1] + chroma)
        weights = [luma_sum, chroma_sum]
    return hl.mux(c, [total / weights[min(plane, 1)] for plane, total in enumerate(totals)])


class _Pyramid:
    def __init__(self, width: int) -> None:
        self.width, self.result = width, hl.Func("result")
        self.variance, self.maps = image("variance", 3), image("maps", 3)
        self.spatial, self.radius = (
            [hl.Param(hl.Float(32), f"{n}_{i}") for i in (0, 1)] for n in ("spatial", "radius")
        )

    def size(self, level: int) -> tuple[hl.Expr, hl.Expr]:
        columns, rows = (self.variance.dim(axis).extent() * (CELL >> level) for axis in (0, 1))
        return columns, rows

    def whole_rows(self, func: hl.Func, level: int, *unrolled: hl.Var) -> hl.Func:
        """Vectors start at 0, which lets Halide load a coarser level densely."""
        func.bound(x, 0, ceil_div(self.size(level)[0], self.width) * self.width)
        return along_rows(func, self.width, *unrolled)

    def padded(self, name: str, value: hl.Expr, level: int) -> hl.Func:
        """A stage that repeats its first and last column. Only a copy is clamped, so the arithmetic stays dense."""
        plain, result = hl.Func(f"{name}_plain_{level}"), hl.Func(f"{name}_{level}")
        plain[x, y, c] = value
        result[x, y, c] = plain[held(x, self.size(level)[0]), y, c]
        self.whole_rows(plain.compute_at(result, y).hoist_storage(self.result, strip), level)
        return along_rows(result, self.width)

    def reduce(self, fine: hl.Func, level: int) -> hl.Func:
        """Gaussian level `level`, from the one below."""
        rows = [fine[x, hl.clamp(2 * y + i, 0, self.size(level - 1)[1] - 1), c] for i in (-1, 0, 1, 2)]
        halved = self.padded("halved", rows[0] + 3 * (rows[1] + rows[2]) + rows[3], level - 1)
        columns = [halved[2 * x + i, y, c] for i in (-1, 0, 1, 2)]
        coarse = hl.Func(f"gaussian_{level}")
        coarse[x, y, c] = (columns[0] + 3 * (columns[1] + columns[2]) + columns[3]) / 64
        halved.compute_at(coarse, y).hoist_storage(self.result, strip)
        return self.whole_rows(coarse.compute_at(self.result, strip), level)

    def enlarge(self, coarse: hl.Func, level: int) -> hl.Func:
        """Bilinearly, to the size of `level`."""
        other = hl.clamp(y / 2 + 2 * (y % 2) - 1, 0, self.size(level + 1)[1] - 1)
        doubled = self.padded("doubled", 0.75 * coarse[x, y / 2, c] + 0.25 * coarse[x, other, c], level + 1)
        fine = hl.Func(f"above_{level}")
        fine[x, y, c] = 0.75 * doubled[x / 2, y, c] + 0.25 * doubled[x / 2 + 2 * (x % 2) - 1, y, c]
        doubled.compute_at(fine, y).hoist_storage(self.result, strip)
        phase = hl.Var("phase")
        fine.bound(x, 0, ceil_div(self.size(level)[0], 2 * self.width) * 2 * self.width)
        fine.split(x, x, phase, 2).unroll(phase).vectorize(x, self.width).never_partition_all()
        return fine

    def falloffs(self, level: int) -> hl.Func:
        """Per cell, what multiplies each squared distance to give the exponent of a weight."""
        columns, rows = self.variance.dim(0).extent(), self.variance.dim(1).extent()
        tiles = [(held(x - i, columns - 1), hl.clamp(y - j, 0, rows - 2)) for i in (0, 1) for j in (0, 1)]
        means, falloffs = hl.Func(f"cell_maps_{level}"), hl.Func(f"falloffs_{level}")
        total = sum(self.maps[i, j, MERGE_MAPS + level * LEVEL_MAPS + k] for i, j in tiles)
        means[x, y, k] = total * hl.f32(-0.5 * NEPER / len(tiles))
        near_luma, near_chroma, luma, chroma, guide = (means[x, y, i] for i in range(LEVEL_MAPS))
        variance = [self.variance[held(x, columns), hl.clamp(y, 0, rows - 1), plane] for plane in range(3)]
        spatial, radius = ([amount + hl.f32(TINY) for amount in pair] for pair in (self.spatial, self.radius))
        values = [near_luma / radius[0], near_chroma / radius[1], luma / (variance[0] * spatial[0])]
        values += [value / (variance[i] * spatial[1]) for value, i in ((chroma, 1), (chroma, 2), (guide, 0))]
        falloffs[x, y, k] = hl.max(hl.mux(k, values), hl.f32(STEEPEST))
        along_rows(means.compute_at(falloffs, y).hoist_storage(self.result, strip), self.width)
        return along_rows(falloffs.bound(k, 0, len(values)), self.width, k)

    def remove(self, gaussian: hl.Func, coarser: hl.Func | None, level: int) -> hl.Func:
        """What is removed from a Gaussian level, given what is removed from the next."""
        above = None if coarser is None else self.enlarge(coarser, level)
        row = hl.clamp(y, 0, self.size(level)[1] - 1)
        picture = self.padded("picture", gaussian[x, row, c] - (0 if above is None else above[x, row, c]), level)
        falloffs, side = self.falloffs(level), CELL >> level
        falloff = [falloffs[x / side, y / side, i] for i in range(6)]
        removed = hl.Func(f"removed_{level}")
        residual = _bilateral_residual(picture, falloff, PYRAMID_RADII[level], Keep(removed, x, (x, y)))
        removed[x, y, c] = residual if above is None else residual + above[x, y, c]

        removed.bound(c, 0, 3)
        if level:
            self.whole_rows(removed, level, c)
            owner = removed.compute_at(self.result, strip).split(y, block, y, BLOCK_ROWS << level, GUARD)
            removed.never_partition([block, y])
        else:
            owner = self.result
            # A vector at a time, so that the wait for the output's memory overlaps the arithmetic.
            along_rows(on_stack(removed, owner, x).bound_extent(x, self.width), self.width, c)
        # No sliding window: over rows that are halved and clamped, Halide's leaves some out at the top of a strip.
        for func in (picture, falloffs) if above is None else (picture, falloffs, above):
            func.compute_at(owner, block).hoist_storage(self.result, strip)
        return removed


def rfcvd_pyramid(target: hl.Target) -> Signature:
    pyramid, strips = _Pyramid(lanes(target)), hl.Param(hl.Int(32), "strips")
    frame, noise = image("target", 3), image("noise", 3)
    columns, rows = pyramid.size(0)
    levels = [hl.Func("merged")]
    levels[0][x, y, c] = frame[held(x, columns), y, c] - noise[held(x, columns), y, c]
    for level in range(1, len(PYRAMID_RADII)):
        levels.append(pyramid.reduce(levels[-1], level))
    removed = None
    for level in reversed(range(len(levels))):
        removed = pyramid.remove(levels[level], removed, level)
    assert removed is not None

    result = pyramid.result
    result[x, y, c] = noise[x, y, c] + removed[x, y, c]
    output(result)
    result.bound(x, 0, columns).bound(y, 0, rows).bound(c, 0, 3)
    result.split(x, x, lane, pyramid.width, GUARD).reorder(lane, c, x, y).vectorize(lane).unroll(c)
    blocks = hl.min(ceil_div(ceil_div(rows, BLOCK_ROWS), strips), STRIP_BLOCKS)
    result.split(y, block, y, BLOCK_ROWS, GUARD).split(block, strip, block, blocks, GUARD).parallel(strip)
    result.never_partition([c, y, block, strip])
    return [frame, noise, pyramid.variance, pyramid.maps, *pyramid.spatial, *pyramid.radius, strips], [result]


PIPELINES = [rfcvd_pyramid]
