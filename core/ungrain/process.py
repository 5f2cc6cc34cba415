"""Settings for a process that ungrain owns: the command, or the plug-in's worker. The library leaves these alone."""

import ctypes
import os
import platform

# glibc's names for mallopt.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    """Call it before torch is imported."""
    # By default torch's idle threads spin, which is slow on a machine that other tasks share.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    if platform.libc_ver()[0] == "glibc":
        # Each frame frees what the next one needs. Handing that back to the system only to fault it in again is slow.
        for option, value in ((_ARENA_MAX, 1), (_MMAP_THRESHOLD, 32 * 2**20), (_TRIM_THRESHOLD, 192 * 2**20)):
            ctypes.CDLL(None).mallopt(option, value)
