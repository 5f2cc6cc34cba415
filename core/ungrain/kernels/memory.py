"""Output tensors whose memory is recycled, by the pool in runtime.cpp."""

import math
from collections.abc import Sequence
from functools import partial
from operator import attrgetter

import numpy as np
import torch
from torch import Tensor

from ungrain.kernels.library import Library, load


class _Block:
    """Bytes from the pool, which go back when the last tensor that views them is gone."""

    def __init__(self, library: Library, address: int, size: int) -> None:
        self._free = partial(library.handle.ungrain_free, None, address)
        self.__array_interface__ = {"version": 3, "shape": (size,), "typestr": "|u1", "data": (address, False)}

    # No Python code: an interrupt that arrived during a kernel would be raised in it, and lost.
    __del__ = property(attrgetter("_free"))


def empty(shape: Sequence[int], dtype: torch.dtype = torch.float32) -> Tensor:
    """An uninitialised CPU tensor. A large one lies on huge pages, which are mostly mapped already."""
    library, size = load(), math.prod(shape) * dtype.itemsize
    if isinstance(library, str) or size <= 0:
        return torch.empty(tuple(shape), dtype=dtype, device="cpu")
    address = library.handle.ungrain_allocate(None, min(size, 2**63))
    if not address:
        raise MemoryError(f"cannot allocate {size / 2**20:.0f} MB for a tensor of shape {tuple(shape)}")
    return torch.from_numpy(np.asarray(_Block(library, address, size))).view(dtype).view(tuple(shape))


def release_memory() -> None:
    """Give the pool's idle memory back to the system."""
    if isinstance(library := load(), Library):
        library.handle.ungrain_release_memory()
