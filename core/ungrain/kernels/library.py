"""The compiled library: finding it, choosing an instruction set, and calling its pipelines on tensors."""

import ctypes
import os
import platform
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

SWITCH = "UNGRAIN_KERNELS"
"""0 switches the kernels off. An instruction set's name forces that one."""

_FILE = "libungrain_kernels.dll" if sys.platform == "win32" else "libungrain_kernels.so"
_MESSAGE_SIZE = 1024  # as in runtime.cpp
_OUT_OF_MEMORY = -11
_INPUT_SCALAR, _INPUT_BUFFER = 0, 1
# Halide's types: a code (int, uint, float) in the low byte, then the bits, then one lane.
_BOOL, _UINT8, _INT32, _FLOAT32 = (code | bits << 8 | 1 << 16 for code, bits in ((1, 1), (1, 8), (0, 32), (2, 32)))
_SCALARS: dict[int, Any] = {_BOOL: ctypes.c_bool, _INT32: ctypes.c_int32, _FLOAT32: ctypes.c_float}
_ELEMENTS = {torch.uint8: _UINT8, torch.int32: _INT32, torch.float32: _FLOAT32}

# torch's default respects OMP_NUM_THREADS and the cores that a farm has allotted, which Halide's does not.
_threads = min(torch.get_num_threads(), 256)


class _Buffer(ctypes.Structure):
    """halide_buffer_t"""

    _fields_ = (
        ("device", ctypes.c_uint64),
        ("device_interface", ctypes.c_void_p),
        ("host", ctypes.c_void_p),
        ("flags", ctypes.c_uint64),
        ("type", ctypes.c_uint32),
        ("dimensions", ctypes.c_int32),
        ("dim", ctypes.POINTER(ctypes.c_int32)),
        ("padding", ctypes.c_void_p),
    )


class _Argument(ctypes.Structure):
    """halide_filter_argument_t"""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("kind", ctypes.c_int32),
        ("dimensions", ctypes.c_int32),
        ("type", ctypes.c_uint32),
        ("estimates", ctypes.c_void_p * 5),
    )


class _Metadata(ctypes.Structure):
    """The start of halide_filter_metadata_t."""

    _fields_ = (("version", ctypes.c_int32), ("count", ctypes.c_int32), ("arguments", ctypes.POINTER(_Argument)))


@dataclass(frozen=True)
class Library:
    handle: ctypes.CDLL
    instruction_set: str

    def symbol(self, pipeline: str) -> str:
        return f"ungrain_{pipeline}_{self.instruction_set}"

    def has(self, pipeline: str) -> bool:
        return hasattr(self.handle, self.symbol(pipeline))


def runnable_instruction_sets() -> tuple[str, ...]:
    """Those that this CPU and its operating system support, best first."""
    if platform.machine().lower() in ("arm64", "aarch64"):
        return ("neon",)
    levels = {"AVX512": ("avx512", "avx2"), "AVX2": ("avx2",)}
    return (*levels.get(torch.backends.cpu.get_cpu_capability(), ()), "sse41")


def load() -> Library | str:
    """The library, or the reason why there is none to use."""
    return _load(os.environ.get(SWITCH) or "1")


@cache
def _load(switch: str) -> Library | str:
    if switch == "0":
        return f"switched off by {SWITCH}=0"
    names = runnable_instruction_sets()
    if switch != "1":
        if switch not in names:
            return f"{SWITCH} is {switch}, but this CPU takes 0, 1, {', '.join(names)}"
        names = (switch,)
    # An editable install spreads the package over two folders. Both may hold a build.
    paths = [path for folder in sys.modules["ungrain.kernels"].__path__ if (path := Path(folder, _FILE)).is_file()]
    if not paths:
        return f"{_FILE} has not been built"
    try:
        handle = ctypes.CDLL(str(max(paths, key=lambda path: path.stat().st_mtime)))
    except OSError as error:
        return f"cannot load {error}"
    handle.ungrain_allocate.argtypes = ctypes.c_void_p, ctypes.c_size_t
    handle.ungrain_allocate.restype = ctypes.c_void_p
    handle.ungrain_free.argtypes = ctypes.c_void_p, ctypes.c_void_p
    handle.ungrain_initialise()
    handle.ungrain_set_threads(_threads)
    built = (library for name in names if (library := Library(handle, name)).has("to_working"))
    return next(built, f"{_FILE} was not built for {' or '.join(names)}")


def set_threads(count: int) -> None:
    """Set how many threads the kernels use, in the whole process. Results do not depend on it."""
    if count < 1:
        raise ValueError(f"the thread count must be at least 1, not {count}")
    global _threads
    _threads = min(count, 256)  # Halide's own limit
    if isinstance(library := load(), Library):
        library.handle.ungrain_set_threads(_threads)


def thread_count() -> int:
    return _threads


def run(pipeline: str, *arguments: Tensor | float) -> None:
    """Run a pipeline on its inputs, then its outputs. Halide sees a tensor's axes in reverse.

    Inputs that are not contiguous are copied, unless they are crops with dense rows. Outputs are never copied.
    """
    library = load()
    if isinstance(library, str):
        raise RuntimeError(f"kernel {pipeline}: {library}")
    function, parameters = _entry_point(library, pipeline)
    if len(arguments) != len(parameters):
        raise TypeError(f"kernel {pipeline} takes {len(parameters)} arguments, not {len(arguments)}")
    copies, values = [], []
    for parameter, argument in zip(parameters, arguments, strict=True):
        if parameter.kind == _INPUT_SCALAR:
            values.append(_SCALARS[parameter.type](argument))
            continue
        if not isinstance(argument, Tensor) or not argument.is_cpu:
            raise TypeError(f"kernel {pipeline}: {parameter.name.decode()} must be a CPU tensor")
        if parameter.kind == _INPUT_BUFFER and not _has_dense_rows(argument):
            argument = argument.contiguous()
            copies.append(argument)
        values.append(ctypes.byref(_describe(argument)))
    message = ctypes.create_string_buffer(_MESSAGE_SIZE)
    if code := function(message, *values):
        error = MemoryError if code == _OUT_OF_MEMORY else RuntimeError
        raise error(f"kernel {pipeline}: {message.value.decode(errors='replace').strip()}")


@cache
def _entry_point(library: Library, pipeline: str) -> tuple[Any, list[_Argument]]:
    describe = library.handle[f"{library.symbol(pipeline)}_metadata"]
    describe.restype = ctypes.POINTER(_Metadata)
    metadata = describe().contents
    return library.handle[library.symbol(pipeline)], metadata.arguments[1 : metadata.count]  # 0 is the user context


def _has_dense_rows(tensor: Tensor) -> bool:
    return tensor.is_contiguous() or tensor.stride(-1) == 1


def _describe(tensor: Tensor) -> _Buffer:
    axes: list[int] = []
    dense = 1
    for size, stride in zip(reversed(tensor.shape), reversed(tensor.stride()), strict=True):
        # torch leaves any stride on an axis of one, where a pipeline may insist on the dense one.
        stride = dense if size == 1 else stride
        if max(size, stride) >= 2**31:
            raise MemoryError(f"a tensor of shape {tuple(tensor.shape)} is too large for the kernels")
        axes += 0, size, stride, 0
        dense = size * stride
    dim = (ctypes.c_int32 * len(axes))(*axes)
    return _Buffer(host=tensor.data_ptr(), type=_ELEMENTS[tensor.dtype], dimensions=tensor.ndim, dim=dim)
