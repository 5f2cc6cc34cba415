"""The artist's controls, declared once. Command-line flags and the manual's table follow from this."""

import numbers
from dataclasses import dataclass, field, fields
from typing import Any

from ungrain.errors import UsageError


def _knob(description: str, most: float = 100.0) -> Any:
    return field(default=1.0, metadata={"description": description, "most": most})


@dataclass(frozen=True, kw_only=True)
class Knobs:
    """Multipliers on what the model has chosen. 1 keeps its choice, and 0 switches that part off."""

    temporal_luma: float = _knob("How freely brightness is averaged over frames.")
    temporal_chroma: float = _knob("How freely colour is averaged over frames.")
    spatial_luma: float = _knob("How strongly brightness is smoothed within a frame.")
    spatial_chroma: float = _knob("How strongly colour is smoothed within a frame.")
    radius_luma: float = _knob("How far the smoothing of brightness reaches.")
    radius_chroma: float = _knob("How far the smoothing of colour reaches.")
    strength: float = _knob("Treats the noise as this many times stronger than it was measured.", 10.0)
    mix: float = _knob("Blends from the plate, at 0, to the result, at 1.", 1.0)

    def __post_init__(self) -> None:
        for knob in fields(self):
            value, most = getattr(self, knob.name), knob.metadata["most"]
            if not isinstance(value, numbers.Real) or not 0 <= float(value) <= most:
                raise UsageError(f"{knob.name} must be a number from 0 to {most:g}, not {value!r}")
            object.__setattr__(self, knob.name, float(value))
