"""Warping and motion search, against OpenCV and known motion."""

import cv2
import numpy as np
import pytest
import torch

from ungrain.constants import NEIGHBOURS
from ungrain.kernels.library import SWITCH
from ungrain.motion import Frame, align, find_flow
from ungrain.warp import chain, inside, invert, refine_flow, warp


@pytest.fixture(autouse=True, params=["0", "1"], ids=["torch", "kernels"])
def backend(request, monkeypatch):
    monkeypatch.setenv(SWITCH, request.param)
    torch.manual_seed(0)


def scene(height, width, dx=0.0, dy=0.0):
    """A sum of waves, [1, 3, H, W], moved by exactly (dx, dy)."""
    rng = np.random.default_rng(0)
    y, x = np.mgrid[:height, :width]
    waves = zip(*rng.uniform(-0.5, 0.5, (2, 40)), rng.uniform(0, 7, 40), strict=True)
    luma = 0.4 + 0.03 * sum(np.sin(u * (x - dx) + v * (y - dy) + phase) for u, v, phase in waves)
    return torch.tensor(np.stack([luma, 0.2 * luma, -0.1 * luma]), dtype=torch.float32)[None]


def uniform_flow(height, width, dx, dy):
    return torch.tensor([dx, dy], dtype=torch.float32).view(1, 2, 1, 1).repeat(1, 1, height // 4, width // 4)


def test_warp_agrees_with_opencv():
    frame = torch.rand(1, 1, 36, 52)
    flow = (torch.randn(1, 2, 9, 13) * 6 * 32).round() / 32  # OpenCV 4 tabulates its weights in 32nds
    dx, dy = flow[0].repeat_interleave(4, 1).repeat_interleave(4, 2).numpy()
    y, x = np.mgrid[:36, :52].astype(np.float32)
    expected = cv2.remap(frame[0, 0].numpy(), x + dx, y + dy, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    np.testing.assert_allclose(warp([frame], [flow])[0, 0, 0], expected, atol=1e-5)


def test_whole_pixels_move_exactly_even_far_from_the_origin():
    frame = torch.rand(1, 2, 12, 8192)
    warped = warp([frame], [uniform_flow(12, 8192, 5, -2)])[:, 0]
    assert torch.equal(warped[..., 2:, :-5], frame[..., :-2, 5:])


def test_huge_flow_sees_the_corner_that_it_points_to():
    frame = torch.rand(1, 1, 8, 12)
    assert (warp([frame], [uniform_flow(8, 12, 1e30, -1e30)]) == frame[0, 0, 0, -1]).all()


def test_inside_fades_between_one_and_two_pixels_out():
    assert inside(uniform_flow(8, 12, 1.5, 0)).tolist() == [[[1, 1, 0.5], [1, 1, 0.5]]]
    assert inside(uniform_flow(8, 12, -1, -2)).tolist() == [[[0, 0, 0], [1, 1, 1]]]


def test_chain_reads_the_second_flow_where_the_first_lands():
    zoom = 0.1 * torch.stack(torch.meshgrid(4.0 * torch.arange(10), 4.0 * torch.arange(8), indexing="xy"))[None]
    first = uniform_flow(32, 40, 3, 1)
    torch.testing.assert_close(chain(first, zoom)[..., :-1, :-1], (1.1 * first + zoom)[..., :-1, :-1])


def test_refine_flow_recovers_a_fraction_of_a_pixel():
    target, moved = scene(64, 80)[:, :1], scene(64, 80, 2.4, -0.7)[:, :1]
    rough = uniform_flow(64, 80, 2, -1)
    refined = refine_flow(target, warp([moved], [rough])[:, 0], rough)
    assert (refined - uniform_flow(64, 80, 2.4, -0.7))[..., 3:-3, 3:-3].abs().max() < 0.05


def test_refine_flow_keeps_the_flow_where_there_is_nothing_to_see():
    flat, flow = torch.full((1, 1, 16, 20), 0.3), torch.randn(1, 2, 4, 5)
    assert torch.equal(refine_flow(flat, flat, flow), flow)


def test_refine_flow_moves_only_across_a_hard_bright_edge():
    ramp = torch.arange(48.0) + torch.arange(48.0)[:, None]
    target, warped = (1e4 * (ramp - edge).clamp(0, 4)[None, None] / 4 for edge in (46, 46.5))
    step = refine_flow(target, warped, uniform_flow(48, 48, 0, 0))[0, :, 5, 6]
    torch.testing.assert_close(step, torch.tensor([0.25, 0.25]), atol=0.05, rtol=0)


def test_the_inverse_of_a_zoom_is_the_zoom_back():
    rows, columns = torch.meshgrid(4.0 * torch.arange(20), 4.0 * torch.arange(30), indexing="ij")
    from_centre = torch.stack([columns - 60, rows - 40])[None]
    torch.testing.assert_close(invert(0.1 * from_centre), (1 / 1.1 - 1) * from_centre, atol=0.01, rtol=0)


def test_find_flow_finds_a_pan():
    flow = find_flow(Frame(scene(128, 160)), Frame(scene(128, 160, 3, -2)))
    torch.testing.assert_close(flow.flatten(2).median(2).values, torch.tensor([[3.0, -2.0]]), atol=0.2, rtol=0)


def test_align_brings_a_pan_to_rest():
    frames = {offset: Frame(scene(128, 160, 2.3 * offset, -1.4 * offset)) for offset in NEIGHBOURS}
    aligned = align(Frame(scene(128, 160)), frames)
    assert (aligned.neighbours - aligned.target[:, None])[..., 16:-16, 16:-16].square().mean().sqrt() < 0.004
    assert aligned.valid[..., 2:-2, 2:-2].all()
    assert not aligned.valid[0, -1, :, -1].any()


def test_align_leaves_out_missing_and_repeated_frames():
    target = Frame(scene(32, 48))
    aligned = align(target, {-1: Frame(target.planes.clone()), 1: Frame(scene(32, 48, 0.5))})
    assert aligned.valid[0].flatten(1).any(1).tolist() == [False, False, True, False]
    assert torch.equal(aligned.neighbours[:, 0], target.planes)


@pytest.mark.parametrize("size", [(8, 8), (8, 400), (400, 8), (68, 12), (64, 2048), (2048, 64)])
def test_align_takes_any_shape(size):
    target, *others = (Frame(torch.rand(1, 3, *size)) for _ in range(3))
    aligned = align(target, dict(zip((1, 2), others, strict=True)))
    assert aligned.neighbours.shape == (1, 4, 3, *size)
    assert aligned.neighbours.isfinite().all()
