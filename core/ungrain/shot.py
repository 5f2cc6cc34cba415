"""A shot, as the engine sees it: numbered pictures from files, from arrays or from a host."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol

import cv2
import numpy as np


@dataclass(frozen=True, eq=False)
class Picture:
    colour: np.ndarray
    """float32 [H, W, 3] or [H, W, 1], top row first, and finite."""
    origin: tuple[int, int] = (0, 0)
    """x and y of the top left pixel."""
    repaired: int = 0
    """How many pixels held NaN or infinity."""

    @classmethod
    def of(cls, colour: np.ndarray, origin: tuple[int, int] = (0, 0)) -> "Picture":
        """Repairs NaN and infinity, in a copy."""
        # A sum is the quickest test, and one that overflows only leads to a repair of nothing.
        if np.isfinite(cv2.sumElems(colour.reshape(len(colour), -1))[0]):
            return cls(colour, origin)
        return cls(_repair(colour), origin, int((~np.isfinite(colour)).any(-1).sum()))

    @property
    def window(self) -> tuple[int, int, int, int]:
        """x, y, width and height."""
        return (*self.origin, self.colour.shape[1], self.colour.shape[0])

    def within(self, window: tuple[int, int, int, int]) -> np.ndarray:
        """The colour over another window, with the edge repeated where it has none."""
        if window == self.window:
            return self.colour
        x, y, width, height = window
        rows, columns = np.arange(height) + (y - self.origin[1]), np.arange(width) + (x - self.origin[0])
        return self.colour.take(rows, 0, mode="clip").take(columns, 1, mode="clip")


class Shot(Protocol):
    @property
    def frames(self) -> Sequence[int]:
        """The frames that exist, rising."""

    def key(self, frame: int) -> Hashable:
        """Equal keys stand for equal pictures."""

    def read(self, frame: int) -> Picture:
        """Raises PlateError if the frame is missing or damaged."""


def noise_of(plate: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """Plate minus result, with 0 at NaN and infinite pixels, which would spoil a regrained comp."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.nan_to_num(plate - clean, copy=False, nan=0, posinf=0, neginf=0)


def _repair(colour: np.ndarray) -> np.ndarray:
    """Give each bad value the mean of the good ones nearest to it, or 0 if there are none within 16 pixels."""
    good = np.isfinite(colour)
    known = np.where(good, colour, np.float32(0))
    result, missing = known.copy(), ~good
    for size in (3, 9, 33):
        taps = np.full(size, 0.5 / size, np.float32)  # halved, so that no sum can overflow
        total, weight = (
            cv2.sepFilter2D(image, -1, taps, taps).reshape(colour.shape) for image in (known, good.astype(np.float32))
        )
        found = missing & (weight > 0)
        largest = np.finfo(np.float32).max
        result[found] = (total[found].astype(np.float64) / weight[found]).clip(-largest, largest)
        missing &= ~found
        if not missing.any():
            break
    return result
