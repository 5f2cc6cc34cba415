"""Conversions between float32 and the numbers that files store."""

from dataclasses import dataclass

import cv2
import numpy as np

_HALF_MAX = 65504.0


@dataclass(frozen=True)
class Storage:
    """How a channel is held in a file."""

    dtype: np.dtype
    packed_bits: int = 0  # 10 for a 10-bit code stretched over a uint16
    repeats_bits: bool = False  # OpenImageIO stretches DPX codes by repeating their top bits, TIFF codes by scaling


def to_float(samples: np.ndarray) -> np.ndarray:
    """Float32 values as OpenImageIO reads them: integers span 0 to 1. Float32 input is not copied."""
    if samples.dtype == np.float16:
        return _cast(samples, cv2.CV_32F)
    if samples.dtype.kind == "f":
        return samples.astype(np.float32, copy=False)
    return np.multiply(samples, np.float32(1 / np.iinfo(samples.dtype).max), dtype=np.float32)


def from_float(values: np.ndarray, storage: Storage) -> np.ndarray:
    """Round float32 values to the nearest that `storage` holds. Float32 output is not copied."""
    if storage.dtype == np.float16:
        return _to_half(values)
    if storage.dtype.kind == "f":
        return values.astype(storage.dtype, copy=False)
    full_scale = int(np.iinfo(storage.dtype).max)
    bits = storage.packed_bits
    top_code = 2**bits - 1 if bits else full_scale
    with np.errstate(invalid="ignore"):
        scaled = np.clip(values, 0, 1)
        scaled[np.isnan(scaled)] = 0
    scaled *= top_code
    codes = np.rint(scaled, out=scaled).astype(storage.dtype)
    if not bits:
        return codes
    if storage.repeats_bits:
        return (codes << (16 - bits)) | (codes >> (2 * bits - 16))
    return (codes.astype(np.uint32) * full_scale // top_code).astype(np.uint16)


def _to_half(values: np.ndarray) -> np.ndarray:
    halves = _cast(values, cv2.CV_16F)
    if _has_inf_or_nan(halves):
        overflowed = np.isinf(halves) & np.isfinite(values)
        halves[overflowed] = np.copysign(_HALF_MAX, values[overflowed])
        nan = np.isnan(values)
        halves[nan] = values[nan]
    return halves


def _has_inf_or_nan(halves: np.ndarray) -> bool:
    # All exponent bits are set. Comparing as integers is many times faster than numpy's half arithmetic.
    return bool(halves.view(np.int16).max() >= 0x7C00 or halves.view(np.uint16).max() >= 0xFC00)


def _cast(samples: np.ndarray, depth: int) -> np.ndarray:
    """Convert between half and float with the CPU's own instructions, which numpy does not use."""
    rows = np.ascontiguousarray(samples).reshape(len(samples), -1)
    if rows.size <= 4:  # OpenCV would take so small an array for a scalar
        with np.errstate(over="ignore", invalid="ignore"):
            return samples.astype(np.float16 if depth == cv2.CV_16F else np.float32)
    converted = cv2.multiply(rows, 1.0, dtype=depth).reshape(samples.shape)
    if depth == cv2.CV_32F and _has_inf_or_nan(samples):
        nan = np.isnan(converted)
        converted[nan] = samples[nan]  # the CPU changes a signalling NaN's bits, and numpy does not
    return converted
