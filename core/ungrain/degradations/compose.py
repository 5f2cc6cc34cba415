"""What a degradation is, and how to chain several."""

from dataclasses import dataclass
from typing import Protocol

from torch import Generator, Tensor

from ungrain.degradations.checks import check_clip


class Degradation(Protocol):
    """Spoils a float32 sRGB clip [T, 3, H, W], nominally 0..1, and leaves its input as it was.

    The parameters hold for the whole clip. All randomness comes from `generator`, which is on the clip's device.
    """

    def __call__(self, clip: Tensor, generator: Generator) -> Tensor: ...


@dataclass(frozen=True)
class Compose:
    """Applies `steps` in order. `name` labels the chain in tables, such as "sensor+h264"."""

    steps: tuple[Degradation, ...] = ()
    name: str = "custom"

    def __call__(self, clip: Tensor, generator: Generator) -> Tensor:
        check_clip(clip)
        if not self.steps:
            return clip.clone()  # a caller may edit the result, and the input is its training target
        for step in self.steps:
            clip = step(clip, generator)
        return clip
