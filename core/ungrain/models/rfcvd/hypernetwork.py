"""The hypernetwork, run once per shot: a measurement of the anchor frame gives the noise model and Δθ."""

import math
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ungrain.constants import TILE
from ungrain.noise import BINS, Measurement, NoiseModel

LEVEL_RANGE = (-21.0, 5.0)
SPECTRUM_FLOOR = 1e-4
LEVEL_CORRECTION, SPECTRUM_CORRECTION = 0.4, 0.8
"""The most that the log of a measured power is corrected by. Unfamiliar noise then stays near its measurement."""


def _mlp(*widths: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(widths):
        layers += [nn.Linear(inputs, outputs), nn.PReLU()]
    return nn.Sequential(*layers[:-1])


class Hypernetwork(nn.Module):
    """Gives a short code, of which Δθ is a linear function, so that a profile need store only the code."""

    def __init__(self, code_size: int, width: int = 96) -> None:
        super().__init__()
        self.backbone = nn.Sequential(
            nn.Conv2d(6, 16, 3), nn.PReLU(), nn.Conv2d(16, 24, 3), nn.PReLU(), nn.Conv2d(24, 24, 2, 2), nn.PReLU()
        )
        statistics = 3 * 3 * 16 + 2 * 3 * BINS + BINS + 3 + 2
        self.mlp = _mlp(statistics + 24, width, width, width, code_size)
        self.level_head = _mlp(3 + 6 + 4, 32, 32, 2)
        self.spectrum_head = _mlp(3 + 10 + 4, 32, 32, 2)
        for head in (self.level_head, self.spectrum_head):
            for parameter in head[-1].parameters():
                nn.init.zeros_(parameter)

    def forward(self, seen: Measurement) -> tuple[NoiseModel, Tensor]:
        # Axis 1 is the source: spatial, then temporal.
        energy = torch.stack([seen.spatial, seen.temporal], 1)
        # Subsampled chroma has frequencies with no power at all, whose logs would swamp every mean.
        energy = torch.logaddexp(energy, energy.logsumexp(4, keepdim=True) - 10.5)
        overall = energy.mean((3, 4))
        levels = energy.mean(4) - overall[..., None]
        spectra = energy.sort(3).values[:, :, :, 1:-2].mean(3)
        reference = overall.mean(1)[..., None]
        typical = seen.typical - reference

        coarse = F.avg_pool2d(
            torch.cat([*(spectra - reference[:, None]).unbind(1), typical], 1).unflatten(2, (8, 8)), 2
        )
        flags = torch.stack([seen.has_neighbour, seen.usable], 1)
        statistics = [(coarse / 2).asinh(), levels.tanh(), seen.brightness.tanh(), reference / 4 + 2.5, flags]
        scale = (-0.5 * spectra[:, 0].logsumexp(2) + 0.5 * math.log(TILE * TILE)).exp().repeat(1, 2)
        patches = (seen.patches * scale[:, None, :, None, None]).asinh()
        texture = self.backbone(patches.flatten(0, 1)).mean((2, 3)).unflatten(0, patches.shape[:2]).mean(1)
        code = self.mlp(torch.cat([*(part.flatten(1) for part in statistics), texture], 1))
        code = code.tanh()

        # The heads see no code: a handful of plain clues leaves them no room to learn shots by heart.
        luma_gaps = (spectra[:, 0, 0] - spectra[:, 1, 0]).unflatten(1, (TILE, TILE))
        quarters = F.avg_pool2d(luma_gaps[:, None], TILE // 2).flatten(1)
        context = torch.stack(
            [quarters[:, 0], quarters[:, 3], reference[:, 0, 0] / 4 + 2.5, overall.diff(dim=2)[:, 0, 0]], 1
        )
        gap = (overall[:, 0] - overall[:, 1])[..., None]
        single = 1 - seen.has_neighbour[:, None, None]
        padded = F.pad(levels.mean(1), (1, 1), mode="replicate")
        around = (padded[..., 2:] + padded[..., :-2]) / 2
        level_clues = [*levels.unbind(1), around, seen.brightness.tanh()[:, None], gap, single]
        level = self._blend(self.level_head, levels, level_clues, context, LEVEL_CORRECTION)

        index = torch.arange(TILE * TILE, device=code.device)
        row, column = index // TILE / 4, index % TILE / 4
        relative = (spectra - reference[:, None]) / 2
        excess = spectra[:, 0] - spectra[:, 1]
        spectrum_clues = [*relative.unbind(1), typical / 2, excess, excess[:, :1], gap, single]
        spectrum_clues += [row + column, (row - column).abs(), (index == 0).float()]
        spectrum = self._blend(self.spectrum_head, spectra, spectrum_clues, context, SPECTRUM_CORRECTION)

        power = spectrum.logsumexp(2, keepdim=True) - math.log(TILE * TILE)
        spectrum = ((spectrum - power).exp() + SPECTRUM_FLOOR).log()
        return NoiseModel(seen.brightness, (level + power).clamp(*LEVEL_RANGE), spectrum), code

    @staticmethod
    def _blend(head: nn.Module, sources: Tensor, clues: list[Tensor], context: Tensor, limit: float) -> Tensor:
        """Per channel and entry, a learnt blend of the spatial and the temporal figure, plus a correction."""
        count, _, channels, entries = sources.shape
        shape = (count, channels, entries, -1)
        identity = torch.eye(channels, device=sources.device)[:, None].expand(shape)
        stacked = torch.stack([clue.expand(shape[:3]) for clue in clues], -1)
        gate, correction = head(
            torch.cat([context[:, None, None].expand(shape), identity, stacked], -1).asinh()
        ).unbind(-1)
        return sources[:, 0].lerp(sources[:, 1], (gate + 1).sigmoid()) + limit * correction.tanh()
