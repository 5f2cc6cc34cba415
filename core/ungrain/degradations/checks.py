"""Checks on the clips and parameters that degradations are given."""

import math
from collections.abc import Collection

import torch
from torch import Tensor

from ungrain.errors import UsageError


def check_clip(clip: Tensor) -> None:
    if clip.dtype != torch.float32 or clip.ndim != 4 or clip.shape[1] != 3 or clip.numel() == 0:
        raise UsageError(f"a clip must be float32 [T, 3, H, W] and not empty, got {clip.dtype} {list(clip.shape)}")


def check_range(name: str, value: float, low: float = -math.inf, high: float = math.inf) -> None:
    if not (math.isfinite(value) and low <= value <= high):
        raise UsageError(f"{name} must be finite and from {low:g} to {high:g}, got {value}")


def check_triple(name: str, values: Collection[float], low: float = -math.inf, high: float = math.inf) -> None:
    if len(values) != 3:
        raise UsageError(f"{name} must have three values, got {len(values)}")
    for value in values:
        check_range(name, value, low, high)


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise UsageError(f"{name} must be one of {', '.join(map(str, choices))}, got {value!r}")
