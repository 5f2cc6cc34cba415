"""The spatial stage: bilateral filtering at each of the three levels of a Laplacian pyramid."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ungrain.constants import CELL
from ungrain.kernels import has_kernel
from ungrain.models.rfcvd.layout import LEVEL_MAPS, MERGE_MAPS, PYRAMID_RADII, TINY
from ungrain.models.rfcvd.merge import Amounts


def reduce(image: Tensor) -> Tensor:
    """Halve [N, C, H, W] with the kernel 1 3 3 1, which keeps the pixel centres of the levels in line."""
    padded = F.pad(image, (1, 1, 1, 1), mode="replicate")
    rows = padded[..., :-3:2, :] + 3 * (padded[..., 1:-2:2, :] + padded[..., 2:-1:2, :]) + padded[..., 3::2, :]
    return (rows[..., :-3:2] + 3 * (rows[..., 1:-2:2] + rows[..., 2:-1:2]) + rows[..., 3::2]) / 64


def gaussian_levels(image: Tensor) -> list[Tensor]:
    levels = [image]
    for _ in PYRAMID_RADII[1:]:
        levels.append(reduce(levels[-1]))
    return levels


@has_kernel
def filter_pyramid(
    target: Tensor, noise: Tensor, variance: Tensor, maps: Tensor, spatial: Amounts, radius: Amounts
) -> Tensor:
    """Filter `target - noise` and return `noise` plus what that removes. `spatial` multiplies σr², `radius` σd²."""
    return noise + filter_levels(gaussian_levels(target - noise), variance, maps, spatial, radius)[0]


def filter_levels(
    levels: list[Tensor], variance: Tensor, maps: Tensor, spatial: Amounts, radius: Amounts
) -> list[Tensor]:
    """What is removed from each Gaussian level.

    A level less the enlarged removal from the level above is that level's Laplacian band on the filtered base.
    """
    cell_maps = F.avg_pool2d(F.pad(maps[:, MERGE_MAPS:], (1, 1, 1, 1), mode="replicate"), 2, 1)
    removed: list[Tensor] = []
    for index in reversed(range(len(levels))):
        near_luma, near_chroma, luma, chroma, guide = cell_maps[:, index * LEVEL_MAPS :][:, :LEVEL_MAPS].unbind(1)
        falloffs = [
            near_luma / (radius[0] + TINY),
            near_chroma / (radius[1] + TINY),
            luma / variance[:, 0] / (spatial[0] + TINY),
            chroma / variance[:, 1] / (spatial[1] + TINY),
            chroma / variance[:, 2] / (spatial[1] + TINY),
            guide / variance[:, 0] / (spatial[1] + TINY),
        ]
        falloff = F.interpolate(torch.stack(falloffs, 1), scale_factor=CELL >> index)
        image = levels[index]
        above = F.interpolate(removed[0], scale_factor=2, mode="bilinear") if removed else torch.zeros_like(image)
        removed.insert(0, above + bilateral_residual(image - above, falloff, PYRAMID_RADII[index]))
    return removed


def bilateral_residual(image: Tensor, falloff: Tensor, radius: int) -> Tensor:
    """`image` [N, 3, H, W] less its bilateral filter, luma and chroma apart.

    `falloff` [N, 6, H, W] holds 1/σ² for: distance in luma and in chroma, range in each of the three planes,
    and the range of luma in chroma's weights.
    """
    height, width = image.shape[2:]
    near_luma, near_chroma, range_y, range_u, range_v, guide = (-0.5 * falloff[:, :, None]).unbind(1)
    padded = F.pad(image, (radius,) * 4, mode="replicate")
    offsets = [(y, x) for y in range(2 * radius + 1) for x in range(2 * radius + 1) if (y, x) != (radius, radius)]
    steps = torch.stack([image - padded[..., y : y + height, x : x + width] for y, x in offsets], 2)
    distance = torch.stack([image.new_full((1, 1), (y - radius) ** 2 + (x - radius) ** 2) for y, x in offsets])
    y2, u2, v2 = steps.square().unbind(1)
    luma = (near_luma * distance + range_y * y2).clamp(min=-30).exp()
    chroma = (near_chroma * distance + range_u * u2 + range_v * v2 + guide * y2).clamp(min=-30).exp()
    planes = zip(steps.unbind(1), (luma, chroma, chroma), strict=True)
    return torch.stack([(weights * step).sum(1) / (1 + weights.sum(1)) for step, weights in planes], 1)
