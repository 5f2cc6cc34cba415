"""One frame in memory: its colour, and everything else that is needed to write it back."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import OpenImageIO as oiio

from ungrain.errors import UsageError
from ungrain.plates.exr_header import ExrHeader
from ungrain.plates.formats import DPX, EXR, FileFormat, format_of
from ungrain.plates.samples import Storage, from_float, to_float

Colorspace = Literal["linear", "srgb", "log"]


@dataclass(frozen=True, eq=False)
class Part:
    """One image of a file: an EXR part or a TIFF page."""

    spec: oiio.ImageSpec
    planes: list[np.ndarray]  # [H, W] for each channel, in the channel's own type


@dataclass(frozen=True, eq=False)
class Plate:
    colour: np.ndarray  # float32 [H, W, 3] or [H, W, 1]: the data window, with values as stored
    colorspace: Colorspace
    format_name: str
    parts: list[Part]
    colour_part: int
    colour_channels: tuple[int, ...]
    exr_header: ExrHeader | None

    @property
    def origin(self) -> tuple[int, int]:
        """The data window's top left corner."""
        spec = self.parts[self.colour_part].spec
        return spec.x, spec.y

    def as_stored(self, colour: np.ndarray, path: str | os.PathLike[str]) -> np.ndarray:
        """`colour` as float32, rounded as writing it to `path` would round it. JPEG's own loss is not included."""
        file_format = format_of(Path(path))
        colour = self.checked(colour)
        part = self.parts[self.colour_part]
        storages = [self.storage(part, channel, file_format) for channel in self.colour_channels]
        if len(set(storages)) == 1:
            return to_float(from_float(colour, storages[0]))
        return np.dstack([to_float(from_float(colour[..., index], each)) for index, each in enumerate(storages)])

    def checked(self, colour: np.ndarray) -> np.ndarray:
        """`colour` as float32, provided that it has this plate's shape."""
        if colour.shape != self.colour.shape:
            raise UsageError(f"the new colour has shape {colour.shape}, but the plate's is {self.colour.shape}")
        return colour.astype(np.float32, copy=False)

    def storage(self, part: Part, channel: int, file_format: FileFormat) -> Storage:
        """The closest that `file_format` comes to a channel's type."""
        dtype = part.planes[channel].dtype
        if file_format.name != self.format_name:
            if file_format is not EXR and part.spec.channelformats:
                dtype = np.dtype(np.float32)  # only EXR has a type for each channel
            if dtype.name not in file_format.types:
                dtype = np.dtype(file_format.types[-1])
        elif file_format is not EXR and dtype.name not in file_format.types + file_format.rare_types:
            dtype = np.dtype(file_format.types[-1])
        bits = part.spec.get_int_attribute("oiio:BitsPerSample")
        is_packed = dtype == np.uint16 and bits in file_format.packed_bits
        return Storage(dtype, bits if is_packed else 0, repeats_bits=file_format is DPX)
