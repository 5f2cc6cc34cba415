"""The twin of `motion.motion_guide`."""

import halide as hl

from ungrain.kernels.generators._common import Signature, image, lanes, output


def motion_guide(target: hl.Target) -> Signature:
    luma, guide = image("luma", 2), hl.Func("guide")
    x, y = hl.Var("x"), hl.Var("y")
    mean = (luma[2 * x, 2 * y] + luma[2 * x + 1, 2 * y] + luma[2 * x, 2 * y + 1] + luma[2 * x + 1, 2 * y + 1]) * 0.25
    # Rounded step by step as torch does, since one level's difference can send the search elsewhere.
    level = hl.strict_float(mean / (1 + 0.5 * hl.abs(mean)) * 300 + 16.5)
    guide[x, y] = hl.u8(hl.clamp(level, 0.0, 255.0))
    width = output(guide).dim(0).extent()
    guide.parallel(y, 32, hl.TailStrategy.GuardWithIf).specialize(width >= lanes(target)).vectorize(x, lanes(target))
    return [luma], [guide]


PIPELINES = [motion_guide]
