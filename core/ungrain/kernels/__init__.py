"""Halide CPU kernels, each the twin of one torch function. See docs/kernels.md."""

from ungrain.kernels.dispatch import Status, has_kernel, status
from ungrain.kernels.library import set_threads
from ungrain.kernels.memory import empty, release_memory

__all__ = ["Status", "empty", "has_kernel", "release_memory", "set_threads", "status"]
