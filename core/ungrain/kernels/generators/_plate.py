"""A plate's layout and curve, for the colour generators."""

import math

import halide as hl

from ungrain.constants import TOE, WORKING_LIMIT


def interleave(buffer: hl.OutputImageParam) -> None:
    """Declare packed RGB pixels, so that a vector of one channel is three dense loads and a shuffle."""
    buffer.dim(0).set_extent(3)
    buffer.dim(1).set_stride(3)


def scene_light(value: hl.Expr, gain: hl.Param) -> hl.Expr:
    return hl.clamp(value * gain, hl.f32(-(WORKING_LIMIT**2)), hl.f32(WORKING_LIMIT**2))


def curve(light: hl.Expr) -> hl.Expr:
    return light / (hl.sqrt(hl.abs(light) + hl.f32(TOE)) + hl.f32(math.sqrt(TOE)))


def encode(value: hl.Expr, linear: hl.Param, gain: hl.Param) -> hl.Expr:
    limited = hl.clamp(value, hl.f32(-WORKING_LIMIT), hl.f32(WORKING_LIMIT))
    return hl.select(linear, curve(scene_light(value, gain)), limited)
