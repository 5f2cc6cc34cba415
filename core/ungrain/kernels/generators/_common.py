"""What generators share."""

import halide as hl

Signature = tuple[list[hl.ImageParam | hl.Param], list[hl.Func]]
"""A pipeline's inputs and outputs, in the order that `library.run` takes them."""


def lanes(target: hl.Target) -> int:
    """Floats in a vector."""
    return target.natural_vector_size(hl.Float(32))


def image(name: str, dimensions: int) -> hl.ImageParam:
    """A float32 input that starts at 0 on every axis. Its axes are a tensor's, reversed."""
    parameter = hl.ImageParam(hl.Float(32), dimensions, name)
    for axis in range(dimensions):
        parameter.dim(axis).set_min(0)
    return parameter


def output(func: hl.Func) -> hl.OutputImageParam:
    """An output's buffer, declared to start at 0 on every axis."""
    buffer = func.output_buffer()
    for axis in range(func.dimensions()):
        buffer.dim(axis).set_min(0)
    return buffer
