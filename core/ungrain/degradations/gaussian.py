"""White Gaussian noise."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Generator, Tensor

from ungrain.degradations.checks import check_clip, check_range
from ungrain.degradations.colour import IDENTITY, Matrix, as_matrix, check_matrix, mix_channels
from ungrain.degradations.sampling import choose, log_uniform, normal

GREY: Matrix = ((1.0, 0.0, 0.0),) * 3


@dataclass(frozen=True)
class GaussianNoise:
    """Adds white noise whose channel covariance is sigma² · mixing · mixingᵀ. `sigma` is on the 0..1 scale."""

    sigma: float
    mixing: Matrix = IDENTITY

    def __post_init__(self) -> None:
        check_range("sigma", self.sigma, 0)
        check_matrix("mixing", self.mixing)

    @classmethod
    def draw(cls, generator: Generator, floor: float = 0.0) -> Self:
        """`floor` leaves out that share of the weakest strengths."""
        sigma = log_uniform(generator, 0.5, 55, floor) / 255
        channels = choose(generator, {"independent": 0.76, "grey": 0.08, "mixed": 0.16})
        if channels != "mixed":
            return cls(sigma, GREY if channels == "grey" else IDENTITY)
        mixing = torch.eye(3) + 0.6 * normal(generator, (3, 3)).cpu()
        return cls(sigma, as_matrix(mixing / (mixing.square().sum() / 3).sqrt()))

    def __call__(self, clip: Tensor, generator: Generator) -> Tensor:
        check_clip(clip)
        return torch.add(clip, mix_channels(self.mixing, normal(generator, clip.shape)), alpha=self.sigma)
