"""Reads a file into a Plate."""

import os
import stat
from pathlib import Path

import numpy as np
import OpenImageIO as oiio

from ungrain.plates import exr_header, png_chunks
from ungrain.plates.colour_layer import colorspace_of, find_colour
from ungrain.plates.library import FileFault, blaming, require
from ungrain.plates.plate import Part, Plate
from ungrain.plates.samples import to_float

LONGEST_SIDE = 65_536
MOST_PIXELS = 20_000**2  # a 16K square with overscan
MOST_BYTES = 16 * 2**30
_COLOUR_TYPES = ("uint8", "uint16", "half", "float")  # those that survive a trip through float32


def read_plate(path: str | os.PathLike[str]) -> Plate:
    """Read every channel of every part. Safe to call from several threads."""
    path = Path(path)
    with blaming(path, "read"):
        is_tagged, header = _inspect(path)
        format_name, parts = read_parts(path)
        colour_part, channels = find_colour([part.spec for part in parts])
        part = parts[colour_part]
        for channel in channels:
            if (type_name := str(part.spec.channelformat(channel))) not in _COLOUR_TYPES:
                raise FileFault(f"its colour is stored as {type_name}; convert it to half, float, 8 or 16 bits")
        planes = [part.planes[channel] for channel in channels]
        colour = to_float(_side_by_side(planes))
        colorspace = colorspace_of(format_name, part.spec, planes[0].dtype.kind == "f")
        if not is_tagged:
            for each in parts:  # made up on reading, so it must not be written as if the file had said it
                each.spec.erase_attribute("oiio:ColorSpace")
        return Plate(colour, colorspace, format_name, parts, colour_part, channels, header)


def read_parts(path: Path) -> tuple[str, list[Part]]:
    """The format's name and the full-size image of every part."""
    config = oiio.ImageSpec()
    config.attribute("oiio:UnassociatedAlpha", 1)  # do not multiply by alpha
    reader = oiio.ImageInput.open(str(path), config)
    require(reader)
    assert reader is not None
    try:
        specs: list[oiio.ImageSpec] = []
        while reader.seek_subimage(len(specs), 0):
            specs.append(reader.spec().copy())
            _check_header(specs)
            if specs[-1].nchannels == 2 and reader.format_name() in ("targa", "sgi"):  # misnamed R and G
                specs[-1].channelnames, specs[-1].alpha_channel = ("Y", "A"), 1
            if reader.format_name() == "webp":  # a step past its last image spoils the next read
                break
        reader.geterror()  # some readers complain about the step past the last part
        if len(specs) < max(1, specs[0].get_int_attribute("oiio:subimages") if specs else 1):
            raise FileFault(f"part {len(specs) + 1} is damaged")
        parts = [Part(spec, _read_planes(reader, index, spec)) for index, spec in enumerate(specs)]
        format_name = reader.format_name()
    finally:
        closed = reader.close()
    require(closed, reader)
    return format_name, parts


def _side_by_side(planes: list[np.ndarray]) -> np.ndarray:
    """[H, W, C], without a copy if the planes were read that way and a conversion is about to copy them anyway."""
    block = planes[0].base
    if isinstance(block, np.ndarray) and block.dtype != np.float32 and block.shape == (*planes[0].shape, len(planes)):
        layouts = [block[..., index].__array_interface__ for index in range(len(planes))]
        if layouts == [plane.__array_interface__ for plane in planes]:
            return block
    return np.stack(planes, axis=-1)


def _inspect(path: Path) -> tuple[bool, exr_header.ExrHeader | None]:
    """Whether it is a PNG with a colour tag, and its EXR header. The system explains failures best."""
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        raise FileFault("it is a folder" if stat.S_ISDIR(mode) else "it is not a regular file")
    with path.open("rb") as file:
        head = file.read(len(png_chunks.MAGIC))
        if not head:
            raise FileFault("the file is empty")
        if head == png_chunks.MAGIC:
            return bool(png_chunks.chunk_names(head + file.read()) & {b"sRGB", b"gAMA"}), None
        if not head.startswith(exr_header.MAGIC):
            return False, None
        file.seek(0)
        header = exr_header.read_header(file)
    if header.is_luminance_chroma:
        raise FileFault("luminance-chroma EXR files are not supported; convert it to RGB")
    return False, header


def _check_header(specs: list[oiio.ImageSpec]) -> None:
    """Check the newest part, and the size of all so far."""
    spec = specs[-1]
    if spec.deep:
        raise FileFault("deep images are not supported; flatten it")
    if spec.depth > 1:
        raise FileFault("volume images are not supported")
    sides = (spec.width, spec.height)
    if min(sides) < 1 or max(sides) > LONGEST_SIDE or spec.width * spec.height > MOST_PIXELS:
        limits = f"{LONGEST_SIDE} a side and {MOST_PIXELS // 10**6} megapixels"
        raise FileFault(f"its header claims {spec.width}x{spec.height} pixels; the limits are {limits}")
    size = sum(each.image_bytes(True) for each in specs)
    if size > MOST_BYTES:
        raise FileFault(f"its header claims {size / 2**30:.0f} GiB of pixels; the limit is {MOST_BYTES >> 30} GiB")


def _read_planes(reader: oiio.ImageInput, part: int, spec: oiio.ImageSpec) -> list[np.ndarray]:
    """One read for each pixel type, since a read converts all its channels to one type."""
    types = [str(spec.channelformat(channel)) for channel in range(spec.nchannels)]
    planes = {}
    for type_name in set(types):
        channels = [channel for channel, name in enumerate(types) if name == type_name]
        block = reader.read_image(part, 0, channels[0], channels[-1] + 1, oiio.TypeDesc(type_name))
        require(block is not None and not reader.has_error, reader)
        assert isinstance(block, np.ndarray)
        block = block.reshape(spec.height, spec.width, -1)
        if block.shape[2] > len(channels):
            block = block[..., [channel - channels[0] for channel in channels]]
        planes.update({channel: block[..., index] for index, channel in enumerate(channels)})
    return [planes[channel] for channel in range(spec.nchannels)]
