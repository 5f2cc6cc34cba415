"""Trained weights: a model's tensors and architecture, under an id."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torch import Tensor

from ungrain.errors import WeightsError
from ungrain.tensor_file import read_tensors, write_tensors

FORMAT, VERSION = "ungrain-weights", 1


@dataclass(frozen=True)
class Weights:
    model: str
    id: str
    architecture: Mapping[str, Any]
    tensors: Mapping[str, Tensor]

    @classmethod
    def named_by_content(cls, model: str, architecture: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> "Weights":
        """The id is a digest, so a profile can never be used with other weights by mistake."""
        digest = hashlib.sha256()
        for name in sorted(tensors):
            digest.update(tensors[name].detach().cpu().numpy().tobytes())
        return cls(model, f"{model}-{digest.hexdigest()[:8]}", architecture, tensors)

    def save(self, path: Path) -> None:
        header = {"model": self.model, "id": self.id, "architecture": self.architecture}
        write_tensors(path, FORMAT, VERSION, self.tensors, header)

    @classmethod
    def load(cls, path: Path) -> "Weights":
        tensors, header = read_tensors(path, FORMAT, VERSION)
        try:
            weights = cls(str(header["model"]), str(header["id"]), dict(header["architecture"]), tensors)
        except (KeyError, TypeError, ValueError) as error:
            raise WeightsError(f"{path}: its header is damaged") from error
        if not all(tensor.isfinite().all() for tensor in tensors.values()):
            raise WeightsError(f"{path}: it holds NaN or infinity")
        return weights
