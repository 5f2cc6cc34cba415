"""The twin of `colour.subtract_noise`, in three passes: where the picture is, the curve's bias, the subtraction."""

import math

import halide as hl

from ungrain.constants import BIAS_BLOCK, BLACK_REACH, CELL, OPPONENT, TOE
from ungrain.kernels.generators._common import Signature, image, lanes, output
from ungrain.kernels.generators._plate import interleave, scene_light
from ungrain.kernels.generators._sums import convolve, total, within

GUARD, ROUND_UP = hl.TailStrategy.GuardWithIf, hl.TailStrategy.RoundUp
x, y, c, strip = hl.Var("x"), hl.Var("y"), hl.Var("c"), hl.Var("strip")


def find_picture(target: hl.Target) -> Signature:
    """Bytes that are 0 in solid black and 1 elsewhere."""
    plate = image("plate", 3)
    interleave(plate)
    width, height = plate.dim(1).extent(), plate.dim(2).extent()
    window = range(-BLACK_REACH, BLACK_REACH + 1)
    lit, tall, grown, wide, picture = (hl.Func(name) for name in ("lit", "tall", "grown", "wide", "picture"))
    # What lies outside the frame neither grows into it nor eats it away.
    lit[x, y] = hl.u8(0)
    columns = hl.RDom([(0, width)], "columns")
    column = columns.x
    red, green, blue = (plate[channel, column, hl.clamp(y, 0, height - 1)] != 0 for channel in range(3))
    lit[column, y] = hl.u8(red | green | blue)
    tall[x, y] = hl.max(*(lit[x, y + down] for down in window))
    outside = (x < 0) | (x >= width) | (y < 0) | (y >= height)
    grown[x, y] = hl.max(hl.u8(outside), *(tall[x + right, y] for right in window))
    wide[x, y] = hl.min(*(grown[x, y + down] for down in window))
    picture[x, y] = hl.min(*(wide[x + right, y] for right in window))

    vector = target.natural_vector_size(hl.UInt(8))
    output(picture).dim(0).set_extent(width)
    picture.split(y, strip, y, 64, GUARD).parallel(strip).vectorize(x, vector, GUARD)
    lit.compute_root().parallel(y, 32, GUARD)
    lit.update().parallel(y, 32, GUARD).vectorize(column, lanes(target), GUARD)
    grown.compute_at(picture, strip)
    tall.compute_at(grown, y).store_in(hl.MemoryType.Stack)
    wide.compute_at(picture, y).store_in(hl.MemoryType.Stack)
    for func in (lit, tall, grown, wide):
        func.vectorize(x, vector, ROUND_UP)
    return [plate], [picture]


def _inputs() -> tuple[hl.ImageParam, hl.ImageParam, hl.ImageParam]:
    plate, noise, picture = image("plate", 3), image("noise", 3), hl.ImageParam(hl.UInt(8), 2, "picture")
    interleave(plate)
    return plate, noise, picture


def _rgb_noise(noise: hl.ImageParam, column: hl.Expr | hl.Var, row: hl.Expr | hl.Var, channel: int) -> hl.Expr:
    return total(hl.f32(3 * OPPONENT[plane][channel]) * noise[column, row, plane] for plane in range(3))


def _undo_curve(value: hl.Expr, noise: hl.Expr, gain: hl.Param) -> tuple[hl.Expr, hl.Expr]:
    """The light that `noise` stands for, and the size of what is left."""
    light, root = scene_light(value, gain), hl.f32(math.sqrt(TOE))
    # The curve without its division. That rounds differently near 0, where it only scales the noise.
    size = hl.sqrt(hl.abs(light) + hl.f32(TOE)) - root
    before = hl.select(light < 0, -size, size)
    after = before - noise
    left = hl.abs(after)
    # A difference of signed squares, factored so that no noise gives exactly nothing.
    squares = hl.select(before * after >= 0, noise * (size + left), before * size - after * left)
    return squares + 2 * root * noise, left * (left + 2 * root)


def measure_bias(target: hl.Target) -> Signature:
    """`colour._local_mean`, with one value a block."""
    plate, noise, picture = _inputs()
    gain = hl.Param(hl.Float(32), "gain")
    width, height, vector = plate.dim(1).extent(), plate.dim(2).extent(), lanes(target)
    columns, rows = ((size + BIAS_BLOCK - 1) // BIAS_BLOCK for size in (width, height))

    # Seven sums over each column of a row of cells: noise and light for every channel, then the picture's area.
    row = hl.min(y, height - 1)
    shown = hl.f32(picture[x, row])
    removed, light = zip(
        *(_undo_curve(plate[channel, x, row], _rgb_noise(noise, x, row, channel), gain) for channel in range(3)),
        strict=True,
    )
    pixels, column_sums, cells = hl.Func("pixels"), hl.Func("column_sums"), hl.Func("cells")
    pixels[x, y] = (*(shown * value for value in removed), *light, shown)
    column_sums[x, y] = (hl.f32(0),) * 7
    part = hl.RDom([(0, width), (0, CELL)], "part")
    part.where(y * CELL + part.y < height)
    column_sums[part.x, y] = tuple(column_sums[part.x, y][n] + pixels[part.x, y * CELL + part.y][n] for n in range(7))
    means = [total(column_sums[x * CELL + i, y][n] for i in range(CELL)) / CELL**2 for n in range(7)]
    weights = [1 / (mean + hl.f32(TOE)) for mean in means[3:6]]
    cells[x, y, c] = hl.mux(c, [weights[n] * means[n] for n in range(3)] + [weight * means[6] for weight in weights])

    side, taps = BIAS_BLOCK // CELL, (0.25, 0.5, 0.25)
    blocks, tall, smooth, bias = (hl.Func(name) for name in ("blocks", "tall", "smooth", "bias"))
    blocks[x, y, c] = total(total(cells[x * side + i, y * side + j, c] for j in range(side)) for i in range(side))
    tall[x, y, c] = convolve(taps, lambda down: blocks[within(x, columns), hl.clamp(y + down, 0, rows - 1), c])
    smooth[x, y, c] = convolve(taps, lambda right: tall[x + right, y, c]) / side**2
    bias[x, y, c] = smooth[x, y, c] / (smooth[x, y, c + 3] + hl.f32(1e-20))

    output(bias)
    bias.bound(c, 0, 3).reorder(x, c, y).vectorize(x, vector, GUARD)
    tall.compute_at(bias, y).store_in(hl.MemoryType.Stack).vectorize(x, vector, ROUND_UP)
    blocks.compute_root().reorder(x, c, y).parallel(y).vectorize(x, vector, ROUND_UP)
    cells.compute_at(blocks, y).reorder(c, x, y).unroll(c).vectorize(x, vector, ROUND_UP)
    column_sums.compute_at(cells, y).store_in(hl.MemoryType.Stack).vectorize(x, vector, ROUND_UP)
    column_sums.update().vectorize(part.x, vector, GUARD)
    return [plate, noise, picture, gain], [bias]


def subtract_linear(target: hl.Target) -> Signature:
    plate, noise, picture = _inputs()
    bias, gain, mix = image("bias", 3), hl.Param(hl.Float(32), "gain"), hl.Param(hl.Float(32), "mix")

    def between(pixel: hl.Var, blocks: hl.Expr) -> tuple[hl.Expr, hl.Expr, hl.Expr]:
        shifted = pixel + BIAS_BLOCK // 2
        low, high = (hl.clamp(shifted // BIAS_BLOCK + step, 0, blocks - 1) for step in (-1, 0))
        return low, high, (hl.f32(shifted % BIAS_BLOCK) + 0.5) / BIAS_BLOCK

    wide = hl.Func("wide")
    low, high, fraction = between(x, bias.width())
    wide[x, y, c] = hl.lerp(bias[low, y, c], bias[high, y, c], fraction)
    low, high, fraction = between(y, bias.height())
    removed = [
        _undo_curve(plate[channel, x, y], _rgb_noise(noise, x, y, channel), gain)[0]
        - hl.lerp(wide[x, low, channel], wide[x, high, channel], fraction)
        for channel in range(3)
    ]
    result = _subtract(target, plate, picture, removed, mix / gain)
    # Half a block's pixels lie between the same two values.
    wide.compute_at(result, strip).align_bounds(x, BIAS_BLOCK // 2).vectorize(x, BIAS_BLOCK // 2)
    return [plate, noise, picture, bias, gain, mix], [result]


def subtract_encoded(target: hl.Target) -> Signature:
    plate, noise, picture = _inputs()
    mix = hl.Param(hl.Float(32), "mix")
    removed = [_rgb_noise(noise, x, y, channel) for channel in range(3)]
    return [plate, noise, picture, mix], [_subtract(target, plate, picture, removed, mix)]


def _subtract(
    target: hl.Target, plate: hl.ImageParam, picture: hl.ImageParam, removed: list[hl.Expr], scale: hl.Expr | hl.Param
) -> hl.Func:
    result = hl.Func("result")
    amount = hl.f32(picture[x, y]) * scale
    result[c, x, y] = hl.mux(c, [plate[channel, x, y] - amount * removed[channel] for channel in range(3)])
    buffer = output(result)
    interleave(buffer)
    result.bound(c, 0, 3).unroll(c).split(y, strip, y, 2 * BIAS_BLOCK, GUARD).parallel(strip)
    result.specialize(buffer.dim(1).extent() >= lanes(target)).vectorize(x, lanes(target))
    return result


PIPELINES = [find_picture, measure_bias, subtract_linear, subtract_encoded]
