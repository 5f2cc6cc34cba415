"""JPEG compression of each frame, by OpenCV's libjpeg."""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np
import torch
from torch import Generator, Tensor

from ungrain.degradations.checks import check_choice, check_clip, check_range
from ungrain.degradations.sampling import choose, integer
from ungrain.errors import UsageError

_SUBSAMPLING = {
    "420": cv2.IMWRITE_JPEG_SAMPLING_FACTOR_420,
    "422": cv2.IMWRITE_JPEG_SAMPLING_FACTOR_422,
    "444": cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444,
}


@dataclass(frozen=True)
class Jpeg:
    """Encodes and decodes each frame, which also clamps it and rounds it to 8 bits."""

    quality: int
    subsampling: str = "420"

    def __post_init__(self) -> None:
        check_range("quality", self.quality, 1, 100)
        check_choice("subsampling", self.subsampling, _SUBSAMPLING)

    @classmethod
    def draw(cls, generator: Generator, lowest: int = 50) -> Self:
        return cls(integer(generator, lowest, 98), choose(generator, {"420": 0.5, "422": 0.25, "444": 0.25}))

    def __call__(self, clip: Tensor, generator: Generator) -> Tensor:
        check_clip(clip)
        frames = clip.clamp(0, 1).mul_(255).round_().byte().cpu().numpy()
        decoded = np.stack([self._round_trip(frame) for frame in frames])
        return torch.from_numpy(decoded).to(clip).div_(255)

    def _round_trip(self, planes: np.ndarray) -> np.ndarray:
        sampling = _SUBSAMPLING[self.subsampling]
        options = [cv2.IMWRITE_JPEG_QUALITY, int(self.quality), cv2.IMWRITE_JPEG_SAMPLING_FACTOR, sampling]
        encoded, data = cv2.imencode(".jpg", cv2.merge(list(planes[::-1])), options)  # OpenCV works in BGR
        decoded = cv2.imdecode(data, cv2.IMREAD_COLOR) if encoded else None
        if decoded is None:
            raise UsageError(f"JPEG cannot hold a frame of {planes.shape[2]}x{planes.shape[1]}")
        return np.stack(cv2.split(decoded)[::-1])
