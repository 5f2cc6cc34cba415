"""The hypernetwork, run once per shot: a measurement of the anchor frame gives the noise model and Δθ."""

from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ungrain.constants import TILE
from ungrain.noise import BINS, Measurement, NoiseModel

LEVEL_RANGE = (-21.0, 5.0)
SPECTRUM_FLOOR = 1e-4
LEVEL_CORRECTION, SPECTRUM_CORRECTION = 0.5, 0.6
CONTEXT = 13


def _mlp(*widths: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(widths):
        layers += [nn.Linear(inputs, outputs), nn.PReLU()]
    return nn.Sequential(*layers[:-1])


def _bands(spectra: Tensor, side: int) -> Tensor:
    """[..., 64] -> the means over `side` x `side` bands of frequencies, [..., side²]."""
    return spectra.unflatten(-1, (side, TILE // side, side, TILE // side)).mean((-3, -1)).flatten(-2)


class Blend(nn.Module):
    """Weighs several estimates of a log power, and corrects their mean by at most `limit`.

    The limit keeps unfamiliar noise near its measurement, and so few clues leave no room to learn shots by heart.
    """

    def __init__(self, preferences: tuple[float, ...], clues: int, limit: float) -> None:
        super().__init__()
        self.limit = limit
        self.mlp = _mlp(CONTEXT + 3 + len(preferences) + clues, 48, 32, len(preferences) + 1)
        weight, bias = self.mlp[-1].parameters()
        with torch.no_grad():
            weight.zero_()
            bias.copy_(bias.new_tensor([*preferences, 0]))

    def forward(self, estimates: list[Tensor], clues: list[Tensor], context: Tensor) -> Tensor:
        """Estimates and clues broadcast to [N, 3, entries]; `context` is [N, CONTEXT]."""
        stacked = torch.stack(torch.broadcast_tensors(*estimates, *clues), -1)
        values, others = stacked.split([len(estimates), len(clues)], -1)
        shape = (*stacked.shape[:3], -1)
        channel = torch.eye(3, device=context.device)[:, None].expand(shape)
        inputs = [context[:, None, None].expand(shape), channel, 2 * (values - values[..., :1]), others]
        output = self.mlp(torch.cat(inputs, -1).asinh())
        return ((2 * output[..., :-1]).softmax(-1) * values).sum(-1) + self.limit * output[..., -1].tanh()


class Hypernetwork(nn.Module):
    """Gives a short code, of which Δθ is a linear function, so that a profile need store only the code."""

    def __init__(self, code_size: int, width: int = 96) -> None:
        super().__init__()
        self.backbone = nn.Sequential(
            nn.Conv2d(6, 16, 3), nn.PReLU(), nn.Conv2d(16, 24, 3), nn.PReLU(), nn.Conv2d(24, 24, 2, 2), nn.PReLU()
        )
        self.mlp = _mlp(4 * 3 * 16 + 3 * BINS + BINS + 3 + 1 + CONTEXT + 24, width, width, width, code_size)
        self.spectrum_blend = Blend((0.5, -0.5, 0.5, 0.0, -1.0), 7, SPECTRUM_CORRECTION)
        self.level_blend = Blend((0.5, -0.5, 0.0, -0.5, -0.5), 3, LEVEL_CORRECTION)

    def forward(self, seen: Measurement) -> tuple[NoiseModel, Tensor]:
        # [N, 2, 3, BINS, 64]: temporal, then spatial.
        energy = torch.stack([seen.temporal, seen.spatial], 1)
        # Subsampled chroma has frequencies with no power at all, whose logs would swamp every mean.
        energy = torch.logaddexp(energy, energy.logsumexp(4, keepdim=True) - 10.5)
        index = torch.arange(TILE * TILE, device=energy.device)
        row, column = index // TILE, index % TILE
        is_fine = (row + column >= TILE).float()
        fine = (energy * is_fine).sum(4) / is_fine.sum()

        # Texture and motion only ever add power, mostly at low frequencies and seldom at every brightness.
        # So the spectra that rise least above their finest frequencies are the purest noise.
        shapes = (energy - fine[..., None]).sort(3).values
        usual, purest = shapes[:, :, :, 1:-2].mean(3), shapes[:, :, :, :2].mean(3)
        plateau = fine.mean(3)
        typical = seen.typical - plateau[:, 0, :, None]
        slopes = [_bands(shape, 2)[..., 0] for shape in (usual, purest)]
        context = torch.cat(
            [
                *(slope[:, :, :2].flatten(1) for slope in slopes),
                plateau[:, 0].diff(dim=1),
                2 * (plateau[:, 1, :1] - plateau[:, 0, :1]),
                plateau[:, 0, :1] / 4 + 2.5,
                1 - seen.has_neighbour[:, None],
            ],
            1,
        )

        estimates = [*usual.unbind(1), *purest.unbind(1), torch.zeros_like(typical)]
        clues = [usual[:, 0] / 2, purest[:, 0] / 2, typical / 2, (usual[:, 0] - purest[:, 0])[:, :1]]
        clues += [(row + column) / 4, (row - column).abs() / 4, (index == 0).float()]
        spectrum = self.spectrum_blend(estimates, clues, context)
        spectrum = (TILE * TILE * spectrum.softmax(2) + SPECTRUM_FLOOR).log()

        bands = _bands(energy - spectrum[:, None, :, None], 4).sort(4).values
        means, lows = bands.mean(4), bands[..., :6].mean(4)
        overall = lows[:, 0].mean(2, keepdim=True)
        padded = F.pad(lows[:, 0], (1, 1), mode="replicate")
        estimates = [*means.unbind(1), *lows.unbind(1), (padded[..., 2:] + padded[..., :-2]) / 2]
        clues = [lows[:, 0] - overall, (means[:, 0] - lows[:, 0])[:, :1], seen.brightness.tanh()[:, None]]
        level = self.level_blend(estimates, clues, context).clamp(*LEVEL_RANGE)

        noise = NoiseModel(seen.brightness, level, spectrum)
        return noise, self._code(seen, noise, energy.mean(3), context)

    def _code(self, seen: Measurement, noise: NoiseModel, spectra: Tensor, context: Tensor) -> Tensor:
        """From the noise model, from how far the measurements exceed it, and from the look of the flat patches."""
        level, spectrum = noise.level.detach(), noise.spectrum.detach()
        overall = level.mean(2, keepdim=True)
        excesses = [measured - overall - spectrum for measured in (*spectra.unbind(1), seen.typical)]
        coarse = (_bands(torch.cat([spectrum, *excesses], 1), 4) / 2).asinh()
        statistics = [coarse, (level - overall).tanh(), seen.brightness.tanh(), overall / 4 + 2.5, seen.usable[:, None]]
        patches = (seen.patches * (-0.5 * overall).exp().repeat(1, 2, 1)[:, None, ..., None]).asinh()
        texture = self.backbone(patches.flatten(0, 1)).mean((2, 3)).unflatten(0, patches.shape[:2]).mean(1)
        return self.mlp(torch.cat([*(part.flatten(1) for part in statistics), context.asinh(), texture], 1)).tanh()
