"""Film grain."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Generator, Tensor

from ungrain.degradations.checks import check_clip, check_range, check_triple
from ungrain.degradations.colour import Triple
from ungrain.degradations.sampling import chance, choose, log_uniform, triple, uniform
from ungrain.degradations.texture import Texture


@dataclass(frozen=True)
class FilmGrain:
    """Adds grain with a size and an amount per channel, whose strength follows that channel's brightness.

    At brightness v the sigma is amount · (base + (1 - base) · exp(-½ ((v - peak) / width)²)). A peak near 0
    is a negative's grainy shadows, one near 0.5 a print's mid-tones, and one near 1 grain that grows with light.
    """

    amount: Triple  # sigma at the peak
    size: Triple  # the sigma of the blur, in pixels
    shared: float = 0.0  # the share of the variance that all channels have in common; 1 is black-and-white stock
    peak: float = 0.5
    width: float = 0.3
    base: float = 1.0

    def __post_init__(self) -> None:
        check_triple("amount", self.amount, 0)
        check_triple("size", self.size, 0, 64)
        check_range("shared", self.shared, 0, 1)
        check_range("peak", self.peak)
        check_range("width", self.width, 0.01)
        check_range("base", self.base, 0, 1)

    @classmethod
    def draw(cls, generator: Generator, floor: float = 0.0) -> Self:
        """`floor` leaves out that share of the weakest strengths."""
        red, green, blue = triple(generator, log_uniform(generator, 0.7, 30, floor) / 255, 1.25)
        size = triple(generator, log_uniform(generator, 0.35, 1.6), 1.25)
        if chance(generator, 0.5):  # the blue layer of most stocks is the fastest, and so the grainiest
            blue *= uniform(generator, 1.0, 1.7)
            size = size[0], size[1], size[2] * uniform(generator, 1.0, 1.3)
        shared = choose(generator, {0.0: 0.15, uniform(generator, 0.0, 0.9): 0.77, 1.0: 0.08})
        return cls(
            amount=(green, green, green) if shared == 1 else (red, green, blue),
            size=size,
            shared=shared,
            peak=uniform(generator, 0.0, 0.7) if chance(generator, 0.85) else 1.0,
            width=uniform(generator, 0.2, 0.6),
            base=uniform(generator, 0.05, 0.8) if chance(generator, 0.9) else 1.0,
        )

    def __call__(self, clip: Tensor, generator: Generator) -> Tensor:
        check_clip(clip)
        frames, _, height, width = clip.shape

        def layer(size: float) -> Tensor:
            return Texture(size).sample(generator, frames, 1, height, width)

        grain = torch.zeros_like(clip)
        if self.shared < 1:
            for plane, size in zip(grain.split(1, dim=1), self.size, strict=True):
                plane.add_(layer(size), alpha=math.sqrt(1 - self.shared))
        if self.shared > 0:
            grain.add_(layer(sum(self.size) / 3), alpha=math.sqrt(self.shared))
        strength = (clip - self.peak).square_().mul_(-0.5 / self.width**2).exp_().mul_(1 - self.base).add_(self.base)
        return torch.addcmul(clip, grain.mul_(clip.new_tensor(self.amount)[:, None, None]), strength)
