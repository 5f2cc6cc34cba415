"""The twins of `ungrain.colour`."""

import numpy as np
from torch import Tensor

from ungrain.colour import Encoding
from ungrain.grid import padded_size
from ungrain.kernels.dispatch import kernel
from ungrain.kernels.library import run
from ungrain.kernels.memory import empty


@kernel("to_working")
def to_working(plate: Tensor, encoding: Encoding) -> Tensor:
    count, height, width, _ = plate.shape
    planes = empty((count, 3, padded_size(height), padded_size(width)))
    for source, result in zip(plate, planes, strict=True):
        run("to_working", source, encoding.linear, encoding.gain, result[:, :height, :width])
    pixels = planes.numpy()
    pixels[:, :, :height, width:] = pixels[:, :, :height, _mirrored_margin(width)]
    pixels[:, :, height:] = pixels[:, :, _mirrored_margin(height)]
    return planes


def _mirrored_margin(size: int) -> np.ndarray:
    index = np.arange(size, padded_size(size)) % (2 * size)
    return np.minimum(index, 2 * size - 1 - index)
