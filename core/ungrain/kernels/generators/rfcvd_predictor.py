"""The twin of RFCVD's `predict_maps`.

The convolutions use Winograd's minimal filtering down the columns: four output rows from six products, or five for the
first layer. That nearly halves the work, and with vectors along the rows it needs no shuffle.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import halide as hl
import numpy as np

from ungrain.kernels.generators._common import Signature, image, lanes, output
from ungrain.kernels.generators._staging import GUARD, ROUND_UP, along_rows, ceil_div, held
from ungrain.models.rfcvd.layout import MAP_LIMIT, MAPS

x, y, c, k, t = map(hl.Var, "xyckt")
lane, block, phase, band, strip = map(hl.Var, ("lane", "block", "phase", "band", "strip"))
part, inner, tap, source = map(hl.Var, ("part", "inner", "tap", "source"))
ROWS = 4
POINTS = (0.0, 1.0, -1.0, 2.0, -2.0)
VECTORS = 3
"""Of accumulators per output channel."""
HEAD_CHANNELS = 4


@dataclass(frozen=True)
class _Layer:
    size: int
    dilation: int
    padding: int
    origin: int
    """The row at which its bands start: the first that the next layer reads, so that a strip wastes least."""


LAYERS = (_Layer(2, 1, 0, -3), _Layer(3, 1, 1, -2), _Layer(3, 2, 2, 0))


def _toom_cook(size: int) -> tuple[list[list[float]], ...]:
    """The matrices that transform input rows and a kernel's rows, and the one that turns products into output rows."""
    points = np.array(POINTS[: ROWS + size - 2])
    others = [np.delete(points, i) for i in range(len(points))]
    inputs = [np.append(np.poly(rest)[::-1], 0) for rest in others] + [np.poly(points)[::-1]]
    kernels = [point ** np.arange(size) / np.prod(point - rest) for point, rest in zip(points, others, strict=True)]
    outputs = [np.append(points**row, row == ROWS - 1) for row in range(ROWS)]
    return tuple(np.array(matrix).tolist() for matrix in (inputs, [*kernels, np.eye(size)[-1]], outputs))


def _apply(matrix: list[list[float]], row: hl.Var, values: Sequence[hl.Expr]) -> hl.Expr:
    return hl.mux(row, [sum(hl.f32(a) * b for a, b in zip(line, values, strict=True) if a) for line in matrix])


def _accumulate(sums: hl.Func, width: int, taps: Sequence[hl.RVar]) -> None:
    """Keep a block of channels by a few vectors in registers, all through the reduction."""
    sums.store_in(hl.MemoryType.Register).vectorize(x, width).unroll(x).unroll(c)
    sums.update().split(x, x, lane, width, ROUND_UP).reorder(lane, x, c, *taps).vectorize(lane).unroll(x).unroll(c)


class _Hidden:
    """The layers, each kept as a few bands of rows that slide down a strip."""

    def __init__(self, target: hl.Target, maps: hl.Func) -> None:
        self.maps, self.width = maps, lanes(target)
        many_registers = target.arch == hl.TargetArch.ARM or self.width == 16
        self.channels = 8 if many_registers else 4
        self.features, self.slopes, self.biases = image("features", 3), image("slopes", 2), image("biases", 2)
        self.kernels = [image(f"kernel_{index}", 4) for index in range(len(LAYERS))]
        self.columns, self.rows = self.features.dim(0).extent() - 1, self.features.dim(1).extent() - 1
        self.depth = self.slopes.dim(0).extent() / 8 * 8

    def add_layer(self, index: int, previous: hl.Func | None) -> hl.Func:
        """A Func of (x, y, c), which is 0 above and below the picture."""
        layer, kernel = LAYERS[index], self.kernels[index]
        to_inputs, to_kernels, to_outputs = _toom_cook(layer.size)
        names = ("weights", "inputs", "sums", "products", "bands", "hidden")
        weights, inputs, sums, products, bands, hidden = (hl.Func(f"{name}_{index}") for name in names)
        span, height = VECTORS * self.width, ROWS * layer.dilation
        top = layer.origin + height * band + phase

        def read(row: hl.Expr) -> hl.Expr:
            if previous is None:
                return self.features[held(x, self.columns + 1), hl.clamp(row, 0, self.rows), c]
            return previous[held(x, self.columns), row, c]

        value = _apply(to_inputs, t, [read(top + i * layer.dilation - layer.padding) for i in range(len(to_inputs))])
        if previous is not None:
            value = hl.select((x >= 0) & (x < self.columns), hl.likely(value), 0)
        inputs[x, c, t, phase, band] = value
        taps = [kernel[tap, i, source, part * self.channels + inner] for i in range(layer.size)]
        weights[inner, tap, source, part, t] = _apply(to_kernels, t, taps)

        r = hl.RDom([(0, layer.size), (0, kernel.dim(2).extent())])
        sums[x, c, t, phase, band] = hl.f32(0)
        sums[x, c, t, phase, band] += (
            weights[c % self.channels, r.x, r.y, c / self.channels, t]
            * inputs[x + r.x * layer.dilation - layer.padding, r.y, t, phase, band]
        )
        products[x, c, t, phase, band] = sums[x, c, t, phase, band]

        row = top + k * layer.dilation
        value = _apply(to_outputs, k, [products[x, c, i, phase, band] for i in range(len(to_inputs))])
        value += self.biases[c, index]
        value = hl.max(value, 0) + self.slopes[c, index] * hl.min(value, 0)
        if previous is not None:
            value += previous[x, row, c]
        bands[x, c, k, phase, band] = hl.select((row >= 0) & (row < self.rows), value, 0)
        offset = y - layer.origin
        hidden[x, y, c] = bands[x, c, offset % height / layer.dilation, offset % layer.dilation, offset / height]

        weights.compute_root().bound(inner, 0, self.channels).bound(tap, 0, layer.size).unroll(t).vectorize(inner)
        bands.bound(x, 0, ceil_div(self.columns, span) * span).bound(c, 0, self.depth)
        bands.bound(k, 0, ROWS).bound(phase, 0, layer.dilation).compute_at(self.maps, band)
        bands.split(x, block, x, span, ROUND_UP).split(x, x, lane, self.width).reorder(lane, k, x, c, block, phase)
        bands.vectorize(lane).unroll(k).never_partition_all()
        if index < len(LAYERS) - 1:
            bands.store_at(self.maps, strip).fold_storage(band, 4)
        else:
            # Told this, Halide can slide both earlier layers without computing any band twice.
            bands.bound_extent(band, 1).hoist_storage(self.maps, strip)
        along_rows(inputs.compute_at(bands, block).hoist_storage(self.maps, strip), self.width, t)
        products.compute_at(bands, block).hoist_storage(self.maps, strip).never_partition_all()
        products.split(c, part, c, self.channels, ROUND_UP).vectorize(x, self.width).unroll(x).unroll(c)
        _accumulate(sums.compute_at(products, part), self.width, (r.x, r.y))
        sums.update().unroll(r.x)
        return hidden


def rfcvd_predictor(target: hl.Target) -> Signature:
    maps, sums, logs = hl.Func("maps"), hl.Func("head_sums"), hl.Func("logs")
    head, head_bias, strips = image("head", 2), image("head_bias", 1), hl.Param(hl.Int(32), "strips")
    layers = _Hidden(target, maps)
    hidden = layers.add_layer(2, layers.add_layer(1, layers.add_layer(0, None)))
    r = hl.RDom([(0, layers.depth)])
    sums[x, y, c] = head_bias[c]
    sums[x, y, c] += head[r.x, c] * hidden[x, y, r.x]
    logs[x, y, c] = hl.clamp(sums[x, y, c], hl.f32(-MAP_LIMIT), hl.f32(MAP_LIMIT))
    maps[x, y, c] = hl.fast_exp(logs[x, y, c])

    width, height = layers.width, ROWS * LAYERS[-1].dilation
    output(maps)
    maps.bound(x, 0, layers.columns).bound(y, 0, layers.rows).bound(c, 0, MAPS)
    maps.split(y, band, y, height, GUARD).split(
        band, strip, band, ceil_div(ceil_div(layers.rows, height), strips), GUARD
    )
    maps.split(c, part, c, HEAD_CHANNELS).split(x, block, x, VECTORS * width, GUARD).split(x, x, lane, width)
    maps.reorder(lane, x, c, block, part, y, band, strip).vectorize(lane).unroll(x).parallel(strip)
    maps.never_partition([c, part, y, band, strip])
    logs.compute_at(maps, block).bound_extent(x, VECTORS * width).bound_extent(c, HEAD_CHANNELS)
    logs.vectorize(x, width).unroll(x).unroll(c)
    _accumulate(sums.compute_at(maps, block), width, (r.x,))
    return [*layers.kernels, layers.slopes, layers.features, layers.biases, head, head_bias, strips], [maps]


PIPELINES = [rfcvd_predictor]
