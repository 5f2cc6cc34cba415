"""What an integer file does to pixel values."""

from dataclasses import dataclass
from typing import Self

from torch import Generator, Tensor

from ungrain.degradations.checks import check_choice, check_clip, check_range
from ungrain.degradations.sampling import choose


@dataclass(frozen=True)
class Clip:
    """Clamps to `low`..`high`."""

    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        check_range("low", self.low)
        check_range("high", self.high, self.low)

    @classmethod
    def draw(cls, generator: Generator) -> Self:
        """Always 0..1: anything narrower would change the clean picture too."""
        return cls()

    def __call__(self, clip: Tensor, generator: Generator) -> Tensor:
        check_clip(clip)
        return clip.clamp(self.low, self.high)


@dataclass(frozen=True)
class Quantize:
    """Clamps to 0..1 and rounds to the levels of a `bits`-bit file."""

    bits: int = 8

    def __post_init__(self) -> None:
        check_choice("bits", self.bits, range(1, 17))

    @classmethod
    def draw(cls, generator: Generator) -> Self:
        return cls(choose(generator, {8: 0.75, 10: 0.25}))

    def __call__(self, clip: Tensor, generator: Generator) -> Tensor:
        check_clip(clip)
        top = 2**self.bits - 1
        return clip.clamp(0, 1).mul_(top).round_().div_(top)
