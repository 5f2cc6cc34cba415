"""Choosing where to compute, and with how many threads."""

import re

import cv2
import torch

from ungrain import kernels
from ungrain.errors import DeviceError, UsageError


def find_device(name: str) -> torch.device:
    """`name` is auto, cpu, cuda or cuda:N."""
    if not isinstance(name, str) or not re.fullmatch(r"auto|cpu|cuda(:(0|[1-9]\d?))?", name.lower(), re.ASCII):
        raise UsageError(f"the device must be auto, cpu, cuda or cuda:N, not {name!r}")
    name = name.lower()
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        cause = "no GPU was found" if torch.version.cuda else "this torch was built without CUDA"
        raise DeviceError(f"cannot use {name}: {cause}; use the cpu device")
    index, count = int(name.partition(":")[2] or 0), torch.cuda.device_count()
    if index >= count:
        raise DeviceError(f"cannot use {name}: the last GPU here is cuda:{count - 1}")
    return torch.device("cuda", index)


def set_threads(count: int) -> None:
    """For the whole process."""
    torch.set_num_threads(count)
    cv2.setNumThreads(count)
    kernels.set_threads(count)
