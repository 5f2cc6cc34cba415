"""Moving pictures along a flow. A flow is [N, 2, H/4, W/4]: x and y in pixels, one vector a cell."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from ungrain.constants import BINOMIAL, CELL, CUBIC, FLOW_DAMPING, FLOW_ERROR_FLOOR, FLOW_STEP_LIMIT
from ungrain.grid import cell_means, smooth
from ungrain.kernels import has_kernel

INVERSION_STEPS = 2


@has_kernel
def warp(frames: Sequence[Tensor], flows: Sequence[Tensor]) -> Tensor:
    """Sample each [N, C, H, W] frame bicubically at position + flow, into [N, len(frames), C, H, W]."""
    return torch.stack([_warp(frame, flow) for frame, flow in zip(frames, flows, strict=True)], 1)


def _warp(frame: Tensor, flow: Tensor) -> Tensor:
    # Whole pixels are gathered and fractions filtered: grid_sample's -1..1 coordinates are too coarse at 8K.
    count, channels, height, width = frame.shape
    whole = flow.floor()
    far = max(height, width) + CELL  # beyond this only the edge is seen, and a huge float has no integer
    span = torch.arange(-1, CELL + 2, device=frame.device)
    corner = (_cell_corners(flow) + whole.clamp(-far, far)).long()[..., None] + span
    index = corner[:, 1].clamp(0, height - 1)[..., :, None] * width + corner[:, 0].clamp(0, width - 1)[..., None, :]
    patches = frame.flatten(2).gather(2, index.flatten(1)[:, None].expand(-1, channels, -1))
    patches = patches.view(count, channels, *index.shape[1:])
    weights = [weight[..., None, None] for weight in _cubic_weights(flow - whole)]
    for axis, dim in ((1, -2), (0, -1)):
        filtered = weights[0][:, axis, None] * patches.narrow(dim, 0, CELL)
        for tap in range(1, 4):
            filtered = filtered + weights[tap][:, axis, None] * patches.narrow(dim, tap, CELL)
        patches = filtered
    return patches.transpose(3, 4).reshape(frame.shape)


def _cubic_weights(fraction: Tensor) -> list[Tensor]:
    def near(t: Tensor) -> Tensor:
        return ((CUBIC + 2) * t - (CUBIC + 3)) * t * t + 1

    rest = 1 - fraction
    return [CUBIC * fraction * rest * rest, near(fraction), near(rest), CUBIC * rest * fraction * fraction]


def _cell_corners(flow: Tensor) -> Tensor:
    rows, columns = (torch.arange(size, device=flow.device, dtype=flow.dtype) * CELL for size in flow.shape[-2:])
    return torch.stack(torch.meshgrid(columns, rows, indexing="xy"))


def _extent(flow: Tensor) -> Tensor:
    """The last cell's corner, as [2, 1, 1]."""
    return _cell_corners(flow)[:, -1:, -1:]


@has_kernel
def inside(flow: Tensor) -> Tensor:
    """[N, H/4, W/4]: 1 where a cell comes from within the frame, fading to 0 two pixels outside."""
    source = _cell_corners(flow) + flow
    outside = torch.maximum(-source, source - _extent(flow)).amax(1)
    return (2 - outside).clamp(0, 1)


@has_kernel
def chain(first: Tensor, second: Tensor) -> Tensor:
    """The flow from a to c, given those from a to b and from b to c."""
    grid = (_cell_corners(first) + first) / _extent(first) * 2 - 1
    return first + F.grid_sample(second, grid.movedim(1, -1), padding_mode="border", align_corners=True)


def invert(flow: Tensor) -> Tensor:
    """The flow from b to a, given that from a to b: the one after which `flow` leads back to the start."""
    inverse = -flow
    for _ in range(INVERSION_STEPS):
        inverse = inverse - chain(inverse, flow)
    return inverse


@has_kernel
def refine_flow(target: Tensor, warped: Tensor, flow: Tensor) -> Tensor:
    """One Lucas-Kanade step at full resolution, from luma [N, 1, H, W] and a neighbour's, warped by `flow`.

    Each cell solves for the motion that suits the cells around it. Cells that match badly count less.
    """
    error = target - warped
    both = F.pad(target + warped, (1, 1, 1, 1), mode="replicate")
    dx = (both[..., 1:-1, 2:] - both[..., 1:-1, :-2]) / 4
    dy = (both[..., 2:, 1:-1] - both[..., :-2, 1:-1]) / 4
    xx, xy, yy, ex, ey, ee = (
        cell_means(a * b) for a, b in ((dx, dx), (dx, dy), (dy, dy), (error, dx), (error, dy), (error, error))
    )
    u, v = flow.split(1, 1)
    trust = 1 / (ee + 0.5 * smooth(ee, BINOMIAL) + FLOW_ERROR_FLOOR)
    terms = torch.cat([xx, xy, yy, ex + xx * u + xy * v, ey + xy * u + yy * v], 1)
    xx, xy, yy, ex, ey = smooth(trust * terms, BINOMIAL).split(1, 1)
    ex, ey = ex - xx * u - xy * v, ey - xy * u - yy * v
    # Damping in proportion keeps the determinant clear of rounding error along a hard, clean edge.
    damping = FLOW_DAMPING * (1 + 0.1 * (xx + yy))
    xx, yy = xx + damping, yy + damping
    step = torch.cat([yy * ex - xy * ey, xx * ey - xy * ex], 1) / (xx * yy - xy * xy)
    return flow + step.clamp(-FLOW_STEP_LIMIT, FLOW_STEP_LIMIT)
