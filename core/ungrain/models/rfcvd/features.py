"""What P sees: the aligned frames, their Sobel gradients and the validity masks, per cell and in units of noise."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ungrain.constants import CELL, TILE
from ungrain.grid import block_dct
from ungrain.kernels import has_kernel
from ungrain.models.rfcvd.layout import ENERGY_RANGE, HIGH, LOW, LUMA_BANDS, MEAN
from ungrain.motion import Aligned


def cell_spectrum(spectrum: Tensor) -> Tensor:
    """Noise power at a tile's 64 frequencies [N, 3, 64] -> at a cell's 16."""
    return F.avg_pool2d(spectrum.unflatten(2, (TILE, TILE)), TILE // CELL).flatten(2)


@has_kernel
def cell_features(frames: Aligned, variance: Tensor, spectrum: Tensor) -> Tensor:
    """[N, FEATURES, H/4, W/4], given the noise variance per cell [N, 3, H/4, W/4] and its `cell_spectrum`."""
    import kornia  # slow to import, and the kernels do without it

    cells = variance.shape[2:]
    precision = 1 / (variance.flatten(2)[:, :, None] * spectrum[..., None])
    target = block_dct(frames.target, CELL)
    valid = frames.valid.flatten(2)[:, :, None, None]
    differences = (target[:, None] - block_dct(frames.neighbours, CELL)) * valid
    average = target - differences.sum(1) / (1 + valid.sum(1))

    def bands(energy: Tensor, luma: tuple[tuple[int, ...], ...], chroma: tuple[tuple[int, ...], ...]) -> list[Tensor]:
        planes = (energy[:, 0], luma), (energy[:, 1:].mean(1), chroma)
        return [torch.stack([plane[:, i] for i in band]).mean(0) for plane, groups in planes for band in groups]

    energies = []
    for picture in (target, average):
        energies += bands(picture.square() * precision, LUMA_BANDS, (LOW, HIGH))
    for difference in differences.unbind(1):
        energies += bands(difference.square() * precision / 2, (MEAN, LOW, HIGH), (MEAN, LOW + HIGH))

    sums = target[:, :, 0].unflatten(2, cells)
    sobel = kornia.filters.spatial_gradient(sums, normalized=False).flatten(3).square() / 12 * precision[:, :, :1]
    energies += [sobel[:, 0, 0], sobel[:, 0, 1], sobel[:, 1].mean(1), sobel[:, 2].mean(1)]

    offset, cap = ENERGY_RANGE
    logs = 0.5 * (torch.stack(energies, 1).clamp(max=cap) + offset).log().unflatten(2, cells)
    return torch.cat([logs, frames.valid, sums / (1 + 0.5 * sums.abs()), 0.25 * variance[:, :1].log() + 2], 1)
