"""Random fields with a chosen spatial correlation."""

import math
from dataclasses import dataclass
from typing import Self

import torch
import torch.nn.functional as F
from torch import Generator, Tensor

from ungrain.degradations.checks import check_choice, check_range
from ungrain.degradations.sampling import choose, log_uniform, normal, uniform


@dataclass(frozen=True)
class Texture:
    """White noise that is blurred, sharpened and enlarged, in that order, and scaled to unit variance."""

    blur: float = 0.0  # the Gaussian kernel's sigma along `angle`, in pixels
    aspect: float = 1.0  # its sigma across, as a share of `blur`
    angle: float = 0.0  # radians, from the x axis towards the y axis
    high_pass: float = 0.0  # how much of the lowest frequencies is taken out; 1 makes a band-pass
    upscale: float = 1.0
    interpolation: str = "bicubic"

    def __post_init__(self) -> None:
        check_range("blur", self.blur, 0, 64)
        check_range("aspect", self.aspect, 0, 1)
        check_range("angle", self.angle)
        check_range("high_pass", self.high_pass, 0, 1)
        check_range("upscale", self.upscale, 1, 64)
        check_choice("interpolation", self.interpolation, ("bilinear", "bicubic"))

    @classmethod
    def draw(cls, generator: Generator) -> Self:
        kind = choose(generator, {"round": 0.4, "stretched": 0.2, "sharpened": 0.2, "upscaled": 0.2})
        if kind == "round":
            return cls(log_uniform(generator, 0.35, 2.0))
        if kind == "stretched":
            # Scanners and anamorphic desqueezes stretch along an axis.
            angle = choose(generator, {0.0: 0.35, math.pi / 2: 0.25, uniform(generator, 0, math.pi): 0.4})
            return cls(log_uniform(generator, 0.5, 2.5), uniform(generator, 0.2, 0.8), angle)
        if kind == "sharpened":
            return cls(log_uniform(generator, 0.3, 1.5), high_pass=uniform(generator, 0.3, 1.0))
        interpolation = choose(generator, {"bilinear": 1, "bicubic": 1})
        return cls(upscale=log_uniform(generator, 1.1, 3.0), interpolation=interpolation)

    def sample(self, generator: Generator, frames: int, channels: int, height: int, width: int) -> Tensor:
        """Independent planes [frames, channels, height, width]."""
        # The margin keeps opposite edges unrelated, although the FFT wraps. Multiples of 32 transform quickly.
        margin = 8 + 4 * self.blur
        rows, columns = (32 * math.ceil((size / self.upscale + margin) / 32) for size in (height, width))
        field = normal(generator, (frames, channels, rows, columns))
        if self.blur > 0 or self.high_pass > 0:
            field = torch.fft.irfft2(torch.fft.rfft2(field) * self._response(rows, columns).to(field.device))
        if self.upscale > 1:
            field = F.interpolate(field, scale_factor=self.upscale, mode=self.interpolation)
            border = math.ceil(2 * self.upscale)  # where interpolation repeats the edge
            field = field[..., border:, border:]
            field = field / field.square().mean().sqrt()
        return field[..., :height, :width]

    def _response(self, rows: int, columns: int) -> Tensor:
        """The filter's frequency response, scaled to keep the variance of white noise."""
        y, x = (torch.fft.fftfreq(rows) * rows)[:, None], torch.fft.fftfreq(columns) * columns
        along = x * math.cos(self.angle) + y * math.sin(self.angle)
        across = y * math.cos(self.angle) - x * math.sin(self.angle)

        def gaussian(sigma_along: float, sigma_across: float) -> Tensor:
            exponent = (along / max(sigma_along, 0.01)) ** 2 + (across / max(sigma_across, 0.01)) ** 2
            kernel = torch.exp(-0.5 * exponent.clamp(max=60))  # denormal numbers are slow
            return kernel / kernel.sum()

        kernel = gaussian(self.blur, self.blur * self.aspect)
        if self.high_pass > 0:
            surround = 0.7 + 1.5 * self.blur
            kernel = kernel - self.high_pass * gaussian(surround, surround)
        return torch.fft.rfft2(kernel / kernel.norm()).real
