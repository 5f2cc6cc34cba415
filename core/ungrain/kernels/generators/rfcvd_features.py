"""The twin of RFCVD's `cell_features`. It is bound by memory, so it reads and writes a row of cells at a time."""

import halide as hl

from ungrain.constants import CELL, NEIGHBOURS
from ungrain.kernels.generators._common import Signature, image, lanes, output
from ungrain.kernels.generators._dct import GAINS_4, dct4
from ungrain.kernels.generators._staging import GUARD, ROUND_UP, Keep, along_rows, ceil_div, held, on_stack
from ungrain.models.rfcvd.layout import ENERGY_RANGE, FEATURES, HIGH, LOW, LUMA_BANDS, MEAN

x, y, c, f, k, n = map(hl.Var, "xycfkn")
lane, step, chunk, strip = map(hl.Var, ("lane", "step", "chunk", "strip"))
Bands = tuple[tuple[int, ...], ...]
PICTURE_BANDS: tuple[Bands, Bands] = LUMA_BANDS, (LOW, HIGH)
DIFFERENCE_BANDS: tuple[Bands, Bands] = (MEAN, LOW, HIGH), (MEAN, LOW + HIGH)
CHUNK_CELLS = 240
"""Long enough for reads to stream, and short enough for the coefficients to stay in cache."""


def _cell_dct(name: str, pixel: hl.Expr, width: int) -> hl.Func:
    """Frequency f of each cell, without the gains, from the value of the pixel (x, y, c, n)."""
    pixels, columns, coefficients = hl.Func(f"{name}_pixels"), hl.Func(f"{name}_columns"), hl.Func(name)
    pixels[x, y, c, n] = pixel
    keep = Keep(columns, x, (x, c, n, y))
    columns[x, k, c, n, y] = hl.mux(k, dct4(keep(*(pixels[x, CELL * y + i, c, n] for i in range(CELL))), keep))
    keep = Keep(coefficients, x, (x, c, n, y))
    rows = [keep(*(columns[CELL * x + i, j, c, n, y] for i in range(CELL))) for j in range(CELL)]
    coefficients[x, f, c, n, y] = hl.mux(f, [value for row in rows for value in dct4(row, keep)])
    along_rows(coefficients, width, f)
    along_rows(columns.compute_at(coefficients, c).hoist_storage(coefficients, y), width, k)
    return coefficients


def _bands(coefficients: hl.Func, whitening: hl.Func, precision: hl.Func, bands: tuple[Bands, Bands]) -> hl.Expr:
    """Energy over noise in band k: luma's bands, then those of both chroma planes together."""

    def energy(plane: int, band: tuple[int, ...]) -> hl.Expr:
        values = [(coefficients[x, i, plane, n, y], whitening[i, plane]) for i in band]
        return sum(value * value * weight for value, weight in values) * precision[x, y, plane] / len(band)

    return hl.mux(k, [energy(0, band) for band in bands[0]] + [(energy(1, b) + energy(2, b)) / 2 for b in bands[1]])


def _sobel(sums: hl.Func, plane: int) -> tuple[hl.Expr, hl.Expr]:
    """The squared gradients, in units of the variance of one value."""
    taps = ((-1, 1), (0, 2), (1, 1))
    across = sum(tap * (sums[x + 1, y + i, plane] - sums[x - 1, y + i, plane]) for i, tap in taps)
    down = sum(tap * (sums[x + i, y + 1, plane] - sums[x + i, y - 1, plane]) for i, tap in taps)
    return across * across / 12, down * down / 12


def rfcvd_features(target: hl.Target) -> Signature:
    frame, neighbours, valid = image("target", 3), image("neighbours", 4), image("valid", 3)
    variance, spectrum, strips = image("variance", 3), image("spectrum", 2), hl.Param(hl.Int(32), "strips")
    columns, rows, width = variance.dim(0).extent(), variance.dim(1).extent(), lanes(target)
    offsets = range(len(NEIGHBOURS))

    whitening, precision, present = hl.Func("whitening"), hl.Func("precision"), hl.Func("present")
    gains = [hl.f32(gain**2) for gain in GAINS_4]
    whitening[f, c] = hl.mux(f % CELL, gains) * hl.mux(f / CELL, gains) / spectrum[f, c]
    precision[x, y, c] = 1 / variance[held(x, columns), y, c]
    present[x, y, n] = valid[held(x, columns), y, n]

    place = held(x, CELL * columns), y, c
    own = _cell_dct("own", frame[place], width)
    other = _cell_dct("other", frame[place] - neighbours[(*place, n)], width)
    average = hl.Func("average")
    total = sum(other[x, f, c, i, y] * present[x, y, i] for i in offsets)
    average[x, f, c, n, y] = own[x, f, c, n, y] - total * (1 / (1 + sum(present[x, y, i] for i in offsets)))

    own_bands, average_bands, other_bands = hl.Func("own_bands"), hl.Func("average_bands"), hl.Func("other_bands")
    own_bands[x, k, n, y] = _bands(own, whitening, precision, PICTURE_BANDS)
    average_bands[x, k, n, y] = _bands(average, whitening, precision, PICTURE_BANDS)
    other_bands[x, k, n, y] = (
        _bands(other, whitening, precision, DIFFERENCE_BANDS) * present[x, y, n] * present[x, y, n] / 2
    )
    energies = [bands[x, i, 0, y] for bands in (own_bands, average_bands) for i in range(sum(map(len, PICTURE_BANDS)))]
    energies += [other_bands[x, i, j, y] for j in offsets for i in range(sum(map(len, DIFFERENCE_BANDS)))]

    # Sobel reaches beyond a step and a row, so the cells' sums have a stage of their own.
    columns_summed, sums = hl.Func("columns_summed"), hl.Func("sums")
    top = CELL * hl.clamp(y, 0, rows - 1)
    columns_summed[x, y, c] = sum(frame[held(x, CELL * columns), top + i, c] for i in range(CELL))
    unpadded = hl.Func("unpadded_sums")
    unpadded[x, y, c] = sum(columns_summed[CELL * x + i, y, c] for i in range(CELL)) / CELL
    sums[x, y, c] = unpadded[held(x, columns), y, c]
    sobel = [[gradient * precision[x, y, i] / spectrum[0, i] for gradient in _sobel(sums, i)] for i in range(3)]
    energies += [*sobel[0], sum(sobel[1]) / 2, sum(sobel[2]) / 2]

    offset, cap = (hl.f32(limit) for limit in ENERGY_RANGE)
    values = [0.5 * hl.fast_log(hl.min(energy, cap) + offset) for energy in energies]
    values += [present[x, y, i] for i in offsets]
    values += [sums[x, y, i] / (1 + 0.5 * hl.abs(sums[x, y, i])) for i in range(3)]
    values += [2 - 0.25 * hl.fast_log(precision[x, y, 0])]
    row, features = hl.Func("row"), hl.Func("features")
    row[x, k, y] = hl.mux(k, values)
    features[x, y, k] = row[x, k, y]

    padded = ceil_div(columns, width) * width
    output(features)
    features.bound(x, 0, columns).bound(y, 0, rows).bound(k, 0, FEATURES).reorder(x, k, y).vectorize(x, width, GUARD)
    features.split(y, strip, y, ceil_div(rows, strips), GUARD).parallel(strip).never_partition([k, y, strip])
    whitening.compute_root()
    for func in (row, precision, present, unpadded):
        func.compute_at(features, y).hoist_storage(features, strip).bound(x, 0, padded)
    row.split(x, step, lane, width, ROUND_UP).reorder(lane, k, step).vectorize(lane).unroll(k)
    row.split(step, chunk, step, CHUNK_CELLS // width, GUARD).never_partition_all()
    for func in (own, other):
        func.compute_at(row, chunk).hoist_storage(features, strip).bound_storage(x, CHUNK_CELLS)
    sums.store_at(features, strip).compute_at(features, y).fold_storage(y, 4)
    columns_summed.compute_at(unpadded, c).hoist_storage(features, strip)
    for func in (precision, present, columns_summed, unpadded, sums):
        along_rows(func, width)
    for func in (own_bands, average_bands, other_bands):
        along_rows(on_stack(func, row, step), width, k)
    return [frame, neighbours, valid, variance, spectrum, strips], [features]


PIPELINES = [rfcvd_features]
