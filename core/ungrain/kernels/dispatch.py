"""Choosing, call by call, between a torch function and the kernel of the same name."""

import dataclasses
import importlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

from ungrain.kernels import bindings
from ungrain.kernels.library import Library, load

P = ParamSpec("P")
R = TypeVar("R")

_registered: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {}


@dataclasses.dataclass(frozen=True)
class Status:
    """The kernels in use and their instruction set, or the reason why there are none."""

    kernels: tuple[str, ...] = ()
    instruction_set: str | None = None
    reason: str | None = None

    def __str__(self) -> str:
        return f"none ({self.reason})" if self.reason else f"{self.instruction_set}: {', '.join(self.kernels)}"


def status() -> Status:
    library = load()
    if isinstance(library, str):
        return Status(reason=library)
    return Status(tuple(sorted(_kernels(library))), library.instruction_set)


def has_kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Run the kernel of the same name instead, on float32 CPU tensors that need no gradient."""

    @wraps(function)
    def dispatch(*args: P.args, **kwargs: P.kwargs) -> R:
        if torch.compiler.is_compiling() or torch.jit.is_tracing():
            return function(*args, **kwargs)
        if all(map(_suits_kernels, _tensors((args, kwargs)))) and isinstance(library := load(), Library):
            result = _kernels(library).get(function.__name__, function)(*args, **kwargs)
            if result is not NotImplemented:
                return result
        return function(*args, **kwargs)

    dispatch.reference = function  # type: ignore[attr-defined]
    return dispatch


def kernel(*pipelines: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Register a binding, for use whenever the library holds these pipelines.

    It may return NotImplemented, to leave a call to torch.
    """

    def register(binding: Callable[P, R]) -> Callable[P, R]:
        _registered[binding.__name__] = binding, pipelines
        return binding

    return register


@cache
def _kernels(library: Library) -> dict[str, Callable[..., Any]]:
    # Imported on first use, since bindings import the modules that import this one.
    for module in pkgutil.iter_modules(bindings.__path__):
        importlib.import_module(f"{bindings.__name__}.{module.name}")
    return {name: binding for name, (binding, pipelines) in _registered.items() if all(map(library.has, pipelines))}


def _tensors(value: object) -> Iterator[Tensor]:
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _tensors(item)
    elif isinstance(value, Mapping):
        yield from _tensors(list(value.values()))
    elif dataclasses.is_dataclass(value):
        yield from _tensors([getattr(value, field.name) for field in dataclasses.fields(value)])


def _suits_kernels(tensor: Tensor) -> bool:
    return (
        type(tensor) in (Tensor, torch.nn.Parameter)  # fake tensors are a subclass
        and tensor.is_cpu
        and tensor.dtype == torch.float32
        and tensor.numel() > 0
        and not (tensor.requires_grad and torch.is_grad_enabled())
    )
