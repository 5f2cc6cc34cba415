"""The twins of `ungrain.warp` and `ungrain.motion`."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ungrain.constants import CELL, TILE
from ungrain.kernels.dispatch import kernel
from ungrain.kernels.library import run
from ungrain.kernels.memory import empty


def _fits(flow: Tensor, planes: Tensor) -> bool:
    count, _, height, width = planes.shape
    return min(height, width) >= TILE and flow.shape == (count, 2, height / CELL, width / CELL)


@kernel("warp")
def warp(frames: Sequence[Tensor], flows: Sequence[Tensor]) -> Tensor:
    pairs = list(zip(frames, flows, strict=True))
    if not pairs or not all(frame.shape == frames[0].shape and _fits(flow, frame) for frame, flow in pairs):
        return NotImplemented
    count, channels, height, width = frames[0].shape
    warped = empty((count, len(pairs), channels, height, width))
    cells = warped.view(count, len(pairs), channels, height // CELL, CELL, width // CELL, CELL)
    for index, (frame, flow) in enumerate(pairs):
        for item in range(count):
            run("warp", frame[item], flow[item], cells[item, index])
    return warped


@kernel("refine_flow")
def refine_flow(target: Tensor, warped: Tensor, flow: Tensor) -> Tensor:
    if target.shape != warped.shape or target.shape[1] != 1 or not _fits(flow, target):
        return NotImplemented
    refined = empty(flow.shape)
    for item in range(len(flow)):
        run("refine_flow", target[item, 0], warped[item, 0], flow[item], refined[item])
    return refined


@kernel("inside")
def inside(flow: Tensor) -> Tensor:
    valid = empty((len(flow), *flow.shape[2:]))
    for item in range(len(flow)):
        run("inside", flow[item], valid[item])
    return valid


@kernel("chain")
def chain(first: Tensor, second: Tensor) -> Tensor:
    if first.shape != second.shape:
        return NotImplemented
    chained = empty(first.shape)
    for item in range(len(first)):
        run("chain", first[item], second[item], chained[item])
    return chained


@kernel("motion_guide")
def motion_guide(planes: Tensor) -> Tensor:
    count, _, height, width = planes.shape
    guide = empty((count, height // 2, width // 2), torch.uint8)
    for item in range(count):
        run("motion_guide", planes[item, 0], guide[item])
    return guide
