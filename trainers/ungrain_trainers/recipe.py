"""Recipes: small TOML files, checked against dataclasses."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from ungrain.errors import UsageError

T = TypeVar("T")
RECIPE_VERSION = 1
PRESETS = Path(__file__).with_name("recipes")


@dataclass(frozen=True)
class Schedule:
    """The part of a recipe that the training loop reads."""

    seed: int = 0
    steps: int = 10_000
    learning_rate: float = 1e-3
    final_learning_rate: float = 1e-6
    warm_up_steps: int = 200
    gradient_limit: float = 1.0
    validate_every: int = 1000
    checkpoint_every: int = 250

    def __post_init__(self) -> None:
        require_positive(self, "steps", "learning_rate", "gradient_limit", "validate_every", "checkpoint_every")


def require_positive(section: object, *names: str) -> None:
    for name in names:
        if getattr(section, name) <= 0:
            raise UsageError(f"{name} must be above 0")


def read_recipe(kind: type[T], model: str, name: str) -> T:
    """`name` is a preset of `model`, or a file."""
    presets = {path.stem.removeprefix(f"{model}-"): path for path in PRESETS.glob(f"{model}-*.toml")}
    path = presets.get(name, Path(name))
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        if (version := table.pop("version", RECIPE_VERSION)) != RECIPE_VERSION:
            raise UsageError(f"it has version {version}, and this ungrain reads version {RECIPE_VERSION}")
        return _build(kind, table)
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}; the presets are {', '.join(sorted(presets))}") from error
    except ValueError as error:
        raise UsageError(f"{path}: {error}") from error


def _build(kind: Any, table: Mapping[str, Any]) -> Any:
    hints = get_type_hints(kind)
    values = {}
    for key, value in table.items():
        if key not in hints:
            raise UsageError(f"unknown setting {key}; expected one of {', '.join(f.name for f in fields(kind))}")
        wanted = hints[key]
        if is_dataclass(wanted) and isinstance(value, dict):
            values[key] = _build(wanted, value)
        elif type(value) is wanted or (wanted is float and type(value) is int):
            if not 0 <= value < math.inf:
                raise UsageError(f"{key} must be finite and not negative")
            values[key] = wanted(value)
        else:
            raise UsageError(f"{key} must be {'a table' if is_dataclass(wanted) else wanted.__name__}, not {value!r}")
    return kind(**values)
