"""Random numbers from an explicit generator, so that nothing touches a global seed."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import torch
from torch import Generator, Tensor

from ungrain.degradations.checks import check_range

T = TypeVar("T")


def uniform(generator: Generator, low: float, high: float) -> float:
    return low + (high - low) * torch.rand((), generator=generator, device=generator.device).item()


def log_uniform(generator: Generator, low: float, high: float, floor: float = 0.0) -> float:
    """A number whose logarithm is uniform. `floor` is the share of that range to leave out at the low end."""
    check_range("floor", floor, 0, 1)
    return low * math.pow(high / low, uniform(generator, floor, 1.0))


def integer(generator: Generator, low: int, high: int) -> int:
    """An integer from `low` to `high`, both included."""
    return int(torch.randint(low, high + 1, (), generator=generator, device=generator.device))


def chance(generator: Generator, probability: float) -> bool:
    return uniform(generator, 0.0, 1.0) < probability


def choose(generator: Generator, weights: Mapping[T, float]) -> T:
    """One of the keys, each as likely as its weight."""
    odds = torch.tensor(list(weights.values()), dtype=torch.float32, device=generator.device)
    return list(weights)[int(torch.multinomial(odds, 1, generator=generator))]


def triple(generator: Generator, centre: float, spread: float) -> tuple[float, float, float]:
    """One value per channel, each within a factor `spread` of `centre`."""
    red, green, blue = (centre * log_uniform(generator, 1 / spread, spread) for _ in range(3))
    return red, green, blue


def normal(generator: Generator, shape: Sequence[int]) -> Tensor:
    return torch.randn(tuple(shape), generator=generator, device=generator.device, dtype=torch.float32)
