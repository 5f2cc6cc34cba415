"""The twins of `ungrain.colour`."""

import numpy as np
import torch
from torch import Tensor

from ungrain.colour import Encoding
from ungrain.constants import BIAS_BLOCK
from ungrain.grid import padded_size
from ungrain.kernels.dispatch import kernel
from ungrain.kernels.library import run
from ungrain.kernels.memory import empty


@kernel("to_working")
def to_working(plate: Tensor, encoding: Encoding) -> Tensor:
    count, height, width, _ = plate.shape
    planes = empty((count, 3, padded_size(height), padded_size(width)))
    for source, result in zip(plate, planes, strict=True):
        run("to_working", source.contiguous(), encoding.linear, encoding.gain, result[:, :height, :width])
    pixels = planes.numpy()
    pixels[:, :, :height, width:] = pixels[:, :, :height, _mirrored_margin(width)]
    pixels[:, :, height:] = pixels[:, :, _mirrored_margin(height)]
    return planes


def _mirrored_margin(size: int) -> np.ndarray:
    index = np.arange(size, padded_size(size)) % (2 * size)
    return np.minimum(index, 2 * size - 1 - index)


@kernel("find_picture", "measure_bias", "subtract_linear", "subtract_encoded")
def subtract_noise(plate: Tensor, noise: Tensor, encoding: Encoding, mix: float) -> Tensor:
    if len(plate) != len(noise):
        return NotImplemented
    _, height, width, _ = plate.shape
    results, picture = empty(plate.shape), empty((height, width), torch.uint8)
    bias = empty((3, -(-height // BIAS_BLOCK), -(-width // BIAS_BLOCK)))
    for source, planes, result in zip(plate.contiguous(), noise, results, strict=True):
        run("find_picture", source, picture)
        if encoding.linear:
            run("measure_bias", source, planes, picture, encoding.gain, bias)
            run("subtract_linear", source, planes, picture, bias, encoding.gain, mix, result)
        else:
            run("subtract_encoded", source, planes, picture, mix, result)
    return results
