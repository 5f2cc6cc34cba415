"""Running a model on overlapping tiles, so that its working memory is bounded."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise, product

import torch
from torch import Tensor

from ungrain.constants import CELL
from ungrain.knobs import Knobs
from ungrain.models.interface import Filter
from ungrain.motion import Aligned

CPU_BUDGET = 400 * 2**20
"""Bytes. With the kernels, a 2K frame is one tile."""


def memory_budget(device: torch.device) -> int:
    """A share of what the device has, not of what is free now: tiles must not depend on what else is running."""
    return torch.cuda.get_device_properties(device).total_memory // 4 if device.type == "cuda" else CPU_BUDGET


def prepare_in_tiles(
    prepare: Callable[[Aligned], Filter], frames: Aligned, reach: int, most_pixels: int, keep: bool
) -> Filter:
    """With `keep`, every tile's preparation is held for the next call, at a cost in memory."""
    height, width = frames.target.shape[2:]
    if height * width <= most_pixels:
        return prepare(frames)
    side = max(math.isqrt(most_pixels) - 2 * reach, reach)

    @lru_cache(maxsize=None if keep else 0)
    def prepare_tile(top: int, bottom: int, left: int, right: int) -> Filter:
        return prepare(frames.crop(slice(top, min(bottom, height)), slice(left, min(right, width))))

    def find_noise(knobs: Knobs) -> Tensor:
        noise = torch.empty_like(frames.target)
        for (top, bottom), (left, right) in product(_spans(height, side), _spans(width, side)):
            y, x = max(top - reach, 0), max(left - reach, 0)
            tile = prepare_tile(y, bottom + reach, x, right + reach)(knobs)
            noise[..., top:bottom, left:right] = tile[..., top - y : bottom - y, left - x : right - x]
        return noise

    return find_noise


def _spans(length: int, longest: int) -> list[tuple[int, int]]:
    count = -(-length // longest)
    return list(pairwise(CELL * (length // CELL * index // count) for index in range(count + 1)))
