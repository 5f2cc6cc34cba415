"""A video denoiser for film compositors. The names in `__all__` are the public API; submodules are not."""

import importlib
from typing import TYPE_CHECKING, Any

from ungrain.errors import (
    DeviceError,
    PlateError,
    ProfileError,
    UngrainError,
    UngrainWarning,
    UsageError,
    WeightsError,
)
from ungrain.knobs import Knobs
from ungrain.profile import Profile

if TYPE_CHECKING:
    from ungrain.session import Session, analyze, denoise

__all__ = [
    "DeviceError",
    "Knobs",
    "PlateError",
    "Profile",
    "ProfileError",
    "Session",
    "UngrainError",
    "UngrainWarning",
    "UsageError",
    "WeightsError",
    "analyze",
    "denoise",
]


def __getattr__(name: str) -> Any:
    # Torch takes seconds to import, and `ungrain --help` must not wait for it.
    if name in __all__:
        return getattr(importlib.import_module("ungrain.session"), name)
    raise AttributeError(f"module 'ungrain' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
