"""The working space and the way back, against formulas written out in NumPy."""

import numpy as np
import pytest
import torch

from ungrain.colour import Encoding, curve, inverse_curve, measure_exposure, subtract_noise, to_working
from ungrain.kernels.library import SWITCH

LINEAR, ENCODED = Encoding(True), Encoding(False)


@pytest.fixture(autouse=True, params=["0", "1"], ids=["torch", "kernels"])
def backend(request, monkeypatch):
    monkeypatch.setenv(SWITCH, request.param)
    torch.manual_seed(0)


def test_curve_is_a_shifted_square_root_and_inverts():
    light = torch.tensor([-500.0, -0.01, 0.0, 1e-6, 0.18, 1.0, 6e4], dtype=torch.float64)
    np.testing.assert_allclose(curve(light), np.sign(light.numpy()) * (np.sqrt(np.abs(light.numpy()) + 0.01) - 0.1))
    np.testing.assert_allclose(inverse_curve(curve(light)), light)


@pytest.mark.parametrize(("size", "padded"), [((1, 1), (8, 8)), ((3, 21), (8, 24)), ((13, 8), (16, 8))])
def test_to_working_is_the_opponent_transform_mirrored(size, padded):
    plate = torch.rand(1, *size, 3)
    r, g, b = np.moveaxis(np.sqrt(2 * plate[0].numpy() + 0.01) - 0.1, -1, 0)
    planes = np.stack([(r + g + b) / 3, (r - b) / 6**0.5, (r - 2 * g + b) / 18**0.5])
    expected = np.pad(planes, ((0, 0), (0, padded[0] - size[0]), (0, padded[1] - size[1])), "symmetric")
    np.testing.assert_allclose(to_working(plate, Encoding(True, 2.0))[0], expected, atol=1e-6)


def test_white_noise_stays_white():
    planes = to_working(torch.randn(1, 200, 200, 3), ENCODED)[0].flatten(1)
    np.testing.assert_allclose(np.cov(planes), np.eye(3) / 3, atol=0.01)


def test_exposure_scales_with_the_frame_and_ignores_lamps_and_bars():
    frame = torch.full((40, 50, 3), 0.5)
    frame[:10], frame[20, :5] = 0, 4000
    assert measure_exposure(frame) == 0.5
    assert measure_exposure(frame * 16) == 8
    assert measure_exposure(frame * 0) == 0.18


def test_subtracting_the_true_noise_gives_the_clean_encoded_plate():
    clean = torch.rand(1, 21, 30, 3)
    plate = clean + 0.1 * torch.randn_like(clean)
    noise = to_working(plate, ENCODED) - to_working(clean, ENCODED)
    torch.testing.assert_close(subtract_noise(plate, noise, ENCODED, 1.0), clean)
    torch.testing.assert_close(subtract_noise(plate, noise, ENCODED, 0.25), 0.75 * plate + 0.25 * clean)


def test_averaging_on_the_curve_keeps_the_linear_mean():
    plate = 0.02 + 0.02 * torch.randn(1, 150, 170, 3)
    planes = to_working(plate, LINEAR)
    result = subtract_noise(plate, planes - planes.mean((2, 3), keepdim=True), LINEAR, 1.0)
    assert inverse_curve(curve(plate).mean()) < 0.9 * plate.mean()  # what it would be, uncorrected
    torch.testing.assert_close(result.mean((1, 2)), plate.mean((1, 2)), rtol=0.005, atol=0)
    assert result.std() < 0.1 * plate.std()


def test_exposure_cancels():
    plate, noise = torch.rand(1, 20, 35, 3), 0.05 * torch.randn(1, 3, 20, 36)
    bright = Encoding.of("linear", 16 * 0.18)
    assert torch.equal(to_working(16 * plate, bright), to_working(plate, LINEAR))
    assert torch.equal(subtract_noise(16 * plate, noise, bright, 1.0), 16 * subtract_noise(plate, noise, LINEAR, 1.0))


def test_lamp_comes_through_and_does_not_tint_the_shadows():
    plate, noise = torch.full((1, 64, 64, 3), 0.01), torch.zeros(1, 3, 64, 64)
    plate[:, 28:32, 28:32], noise[:, 0, 28:32, 28:32] = 5000, 0.05
    torch.testing.assert_close(subtract_noise(plate, noise, LINEAR, 1.0), plate, rtol=0.002, atol=0)


@pytest.mark.parametrize("encoding", [LINEAR, ENCODED])
def test_what_is_left_alone_is_exact(encoding):
    plate, noise = torch.randn(1, 40, 44, 3) * 10 ** (8 * torch.randn(1, 40, 44, 3)), 0.05 * torch.randn(1, 3, 40, 44)
    assert torch.equal(subtract_noise(plate, noise, encoding, 0.0), plate)
    assert torch.equal(subtract_noise(plate, 0 * noise, encoding, 1.0), plate)


@pytest.mark.parametrize("encoding", [LINEAR, ENCODED])
def test_bars_stay_black_but_clipped_noise_is_filled(encoding):
    plate, noise = torch.rand(1, 40, 44, 3), torch.full((1, 3, 40, 44), 0.01)
    plate[:, :4], plate[:, 20:26, 20:26] = 0, 0
    result = subtract_noise(plate, noise, encoding, 1.0)
    assert not result[:, :4].any()
    assert result[:, 4:].all()
