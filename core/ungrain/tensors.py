"""Dataclasses of tensors."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import torch

T = TypeVar("T")


def moved(record: T, device: torch.device) -> T:
    """A dataclass of tensors, on `device`."""
    instance: Any = record
    return replace(instance, **{field.name: getattr(record, field.name).to(device) for field in fields(instance)})
