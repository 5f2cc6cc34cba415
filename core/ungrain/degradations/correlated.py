"""Gaussian noise that is correlated in space, and perhaps in time."""

import math
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Generator, Tensor

from ungrain.degradations.checks import check_clip, check_range
from ungrain.degradations.colour import mix_channels
from ungrain.degradations.sampling import chance, log_uniform, uniform
from ungrain.degradations.texture import Texture

# Orthonormal, so equal textures and strengths give noise that is independent in R, G and B.
_OPPONENT_TO_RGB = torch.nn.functional.normalize(torch.tensor([[1.0, 1, 1], [1, 0, -2], [1, -1, 1]]), dim=0)


@dataclass(frozen=True)
class CorrelatedNoise:
    """Adds noise with one texture along the grey axis and another in chroma. Each channel gets `sigma`."""

    sigma: float
    luma: Texture
    chroma: Texture
    chroma_gain: float = 1.0  # chroma's strength relative to luma's
    persistence: float = 0.0  # the correlation of one frame's noise with the next one's

    def __post_init__(self) -> None:
        check_range("sigma", self.sigma, 0)
        check_range("chroma_gain", self.chroma_gain, 0)
        check_range("persistence", self.persistence, 0, 1)

    @classmethod
    def draw(cls, generator: Generator, floor: float = 0.0) -> Self:
        """`floor` leaves out that share of the weakest strengths."""
        luma = chroma = Texture.draw(generator)
        if chance(generator, 0.4):
            chroma = replace(luma, upscale=luma.upscale * log_uniform(generator, 1.3, 3.0))
        return cls(
            sigma=log_uniform(generator, 0.5, 30, floor) / 255,
            luma=luma,
            chroma=chroma,
            chroma_gain=log_uniform(generator, 0.2, 1.5) if chance(generator, 0.6) else 1.0,
            persistence=uniform(generator, 0.1, 0.6) if chance(generator, 0.2) else 0.0,
        )

    def __call__(self, clip: Tensor, generator: Generator) -> Tensor:
        check_clip(clip)
        frames, _, height, width = clip.shape
        luma = self.luma.sample(generator, frames, 1, height, width)
        chroma = self.chroma.sample(generator, frames, 2, height, width)
        noise = torch.cat([luma, self.chroma_gain * chroma], dim=1)
        if self.persistence > 0:
            for t in range(1, frames):
                noise[t] = self.persistence * noise[t - 1] + math.sqrt(1 - self.persistence**2) * noise[t]
        scale = self.sigma * math.sqrt(3 / (1 + 2 * self.chroma_gain**2))
        return clip + mix_channels(scale * _OPPONENT_TO_RGB, noise)
