"""Writes the commonest kind of plate: a single-part scanline EXR with ZIP compression.

OpenEXR's deflate spends its time searching for repeats, which photographs do not have, and even at its lowest level
costs most of what denoising the frame does. ISA-L's gives a file of the same size several times faster.
"""

import struct
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np

from ungrain.plates.exr_header import ExrHeader

_ISAL = import_module("isal.isal_zlib") if find_spec("isal") else None  # it has no wheels for some platforms
_COMPRESSIONS = {"zips": (2, 1), "zip": (3, 16)}  # the code in the header, and the lines in a chunk
_SMALL_CHUNK = 2**15  # bytes; below this a second Huffman code costs more time than it is worth
_BAND = 16  # lines prepared at once: whole chunks, and few enough to stay in the cache


def can_write(header: ExrHeader, compression: str, names: list[str]) -> bool:
    """Whether a plate with this header and these channels is of that kind, and ISA-L is installed."""
    return (
        _ISAL is not None
        and compression in _COMPRESSIONS
        and header.is_plain_scanline
        and sorted(header.channel_names) == sorted(names)  # OpenImageIO may have renamed some
    )


def write(path: Path, header: ExrHeader, compression: str, top: int, planes: dict[str, np.ndarray]) -> None:
    """Write `planes`, each in the type that `header` gives it. `top` is the data window's first line."""
    code, lines = _COMPRESSIONS[compression]
    ordered = [planes[name] for name in header.channel_names]
    height = len(ordered[0])
    attributes = header.parts[0] | {b"compression": b"compression\0" + struct.pack("<IB", 1, code)}
    offsets = np.zeros(-(-height // lines), "<u8")
    if b"chunkCount" in attributes:
        attributes[b"chunkCount"] = b"int\0" + struct.pack("<Ii", 4, len(offsets))
    with path.open("wb", buffering=2**20) as file:
        table_start = file.write(ExrHeader(header.flags, [attributes]).encode())
        position = table_start + file.write(offsets.tobytes())
        for start in range(0, height, _BAND):
            band = _lines([plane[start : start + _BAND] for plane in ordered])
            for chunk, data in enumerate(_compress(band.reshape(-1, min(lines, len(band)) * band.shape[1]))):
                line = chunk * lines
                offsets[(start + line) // lines] = position
                position += file.write(struct.pack("<ii", top + start + line, len(data)) + data)
        file.seek(table_start)
        file.write(offsets.tobytes())


def _lines(planes: list[np.ndarray]) -> np.ndarray:
    """The bytes of each line: all of one channel, then all of the next."""
    width = planes[0].shape[1]
    lines = np.empty((len(planes[0]), width * sum(plane.itemsize for plane in planes)), np.uint8)
    start = 0
    for plane in planes:
        end = start + width * plane.itemsize
        lines[:, start:end].view(plane.dtype.newbyteorder("<"))[:] = plane
        start = end
    return lines


def _compress(chunks: np.ndarray) -> Iterator[bytes]:
    """EXR's ZIP of each row: even bytes, then odd bytes, each as its step from the one before plus 128, deflated."""
    split = np.hstack(cv2.split(chunks.reshape(len(chunks), -1, 2)))
    deltas = np.empty_like(split)
    np.subtract(split[:, 1:], split[:, :-1], out=deltas[:, 1:])
    deltas += 128
    deltas[:, 0] = split[:, 0]
    for raw, steps in zip(chunks, deltas, strict=True):
        data = _deflate(steps.data)
        yield data if len(data) < len(raw) else raw.tobytes()  # readers tell the two apart by size


def _deflate(deltas: memoryview) -> bytes:
    assert _ISAL is not None
    if len(deltas) < _SMALL_CHUNK:
        return _ISAL.compress(deltas, 1)
    # Low bytes are nearly random and high bytes nearly constant, so each half gets a Huffman code of its own.
    low, high = deltas[: len(deltas) // 2], deltas[len(deltas) // 2 :]
    packer = _ISAL.compressobj(1)
    return b"".join((packer.compress(low), packer.flush(_ISAL.Z_SYNC_FLUSH), packer.compress(high), packer.flush()))
