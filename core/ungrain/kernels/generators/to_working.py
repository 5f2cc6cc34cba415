"""The twin of `colour.to_working`."""

import halide as hl

from ungrain.constants import OPPONENT
from ungrain.kernels.generators._common import Signature, image, lanes, output
from ungrain.kernels.generators._plate import encode, interleave


def to_working(target: hl.Target) -> Signature:
    """Fills the plate's own extent. The binding mirrors it out to whole cells."""
    plate, linear, gain = image("plate", 3), hl.Param(hl.Bool(), "linear"), hl.Param(hl.Float(32), "gain")
    interleave(plate)
    x, y, c = hl.Var("x"), hl.Var("y"), hl.Var("c")
    red, green, blue = (encode(plate[channel, x, y], linear, gain) for channel in range(3))
    planes = hl.Func("planes")
    planes[x, y, c] = hl.mux(c, [hl.f32(r) * red + hl.f32(g) * green + hl.f32(b) * blue for r, g, b in OPPONENT])

    width = output(planes).dim(0).extent()
    planes.bound(c, 0, 3).reorder(c, x, y).unroll(c).parallel(y, 16, hl.TailStrategy.GuardWithIf)
    planes.specialize(width >= lanes(target)).vectorize(x, lanes(target)).specialize(linear)
    return [plate, linear, gain], [planes]


PIPELINES = [to_working]
