"""RFCVD's torch filters against answers from elsewhere: OpenCV, and statistics."""

import cv2
import numpy as np
import pytest
import torch

from ungrain.grid import block_dct
from ungrain.models.rfcvd import layout as at
from ungrain.models.rfcvd.features import cell_features, cell_spectrum
from ungrain.models.rfcvd.merge import blend_tiles, merge
from ungrain.models.rfcvd.network import Architecture, Network
from ungrain.models.rfcvd.predictor import predict_maps
from ungrain.models.rfcvd.pyramid import bilateral_residual, filter_pyramid, reduce
from ungrain.motion import Aligned

ONES, ZEROS = (1.0, 1.0), (0.0, 0.0)


@pytest.fixture(autouse=True)
def seeded_without_kernels(monkeypatch):
    monkeypatch.setenv("UNGRAIN_KERNELS", "0")
    torch.manual_seed(0)


def pure_noise(size, neighbours=4):
    """Unit white noise, with its variance and its spectrum."""
    frames, valid = torch.randn(1, 5, 3, size, size), torch.ones(1, 4, size // 4, size // 4)
    valid[:, neighbours:] = 0
    return Aligned(frames[:, 0], frames[:, 1:], valid), torch.ones(1, 3, size // 4, size // 4), torch.ones(1, 3, 64)


def initial_parameters(network, frames, variance, spectrum):
    theta = network.theta(torch.ones(1, network.architecture.code_size))
    return predict_maps(cell_features(frames, variance, cell_spectrum(spectrum)), theta), theta.tables


@pytest.mark.parametrize("size", [4, 8])
def test_dct_matches_opencv(size):
    image = torch.randn(12, 20)
    corners = [(y, x) for y in range(0, 13 - size, 4) for x in range(0, 21 - size, 4)]
    expected = [cv2.dct(image[y : y + size, x : x + size].numpy().copy()).ravel() for y, x in corners]
    np.testing.assert_allclose(block_dct(image, size).T, expected, atol=1e-5)


def test_blending_untouched_tiles_gives_the_picture_back():
    image, maps = torch.randn(1, 3, 16, 24), torch.randn(1, at.MAPS, 3, 5).exp()
    torch.testing.assert_close(blend_tiles(block_dct(image, 8), maps), image, rtol=0, atol=1e-5)


def test_reduce_matches_opencv():
    image, taps = torch.randn(12, 20), np.array([1, 3, 3, 1]) / 8
    expected = cv2.sepFilter2D(image.numpy(), -1, taps, taps, anchor=(1, 1), borderType=cv2.BORDER_REPLICATE)
    np.testing.assert_allclose(reduce(image[None, None])[0, 0], expected[::2, ::2], atol=1e-6)


@pytest.mark.parametrize("radius", [1, 2])
@pytest.mark.parametrize("plane", [0, 1, 2])
def test_bilateral_matches_opencv(plane, radius):
    # OpenCV's window is a disc and ours a square, so the blur is narrow enough for the corners to have no weight.
    sigma_space, sigma_range = {1: 0.3, 2: 0.52}[radius], 0.7
    image = torch.zeros(1, 3, 14, 19)
    image[0, plane] = torch.randn(14, 19)
    falloff = torch.tensor([sigma_space] * 2 + [sigma_range] * 4).pow(-2)[None, :, None, None]
    source = image[0, plane].numpy()
    filtered = cv2.bilateralFilter(source, 2 * radius + 1, sigma_range, sigma_space, borderType=cv2.BORDER_REPLICATE)
    expected = source - filtered
    residual = bilateral_residual(image, falloff, radius)[0, plane]
    np.testing.assert_allclose(residual, expected, atol=0.01 * np.abs(expected).max())


def test_bilateral_matches_its_formula():
    image, falloff = torch.randn(3, 5, 5), torch.rand(6)
    steps = (image - image[:, 2:3, 2:3]).square()
    distance = (torch.cartesian_prod(torch.arange(5), torch.arange(5)) - 2).square().sum(1).view(5, 5)
    luma = torch.exp(-(falloff[0] * distance + falloff[2] * steps[0]) / 2)
    chroma = torch.exp(-(falloff[1] * distance + (falloff[[5, 3, 4], None, None] * steps).sum(0)) / 2)
    weights = torch.stack([luma, chroma, chroma])
    expected = image[:, 2, 2] - (weights * image).sum((1, 2)) / weights.sum((1, 2))
    torch.testing.assert_close(bilateral_residual(image[None], falloff[None, :, None, None], 2)[0, :, 2, 2], expected)


@pytest.mark.parametrize("neighbours", [0, 1, 4])
def test_full_weights_average_the_valid_frames(neighbours):
    frames, variance, spectrum = pure_noise(96, neighbours)
    maps, tables = torch.ones(1, at.MAPS, 23, 23), torch.ones(1, at.TABLES, 64)
    left = frames.target - merge(frames, variance, spectrum, maps, tables, (1e8, 1e8), ZEROS)
    assert left.var().item() == pytest.approx(1 / (1 + neighbours), rel=0.03)
    mean = (frames.target + frames.neighbours[:, :neighbours].sum(1)) / (1 + neighbours)
    torch.testing.assert_close(left, mean, rtol=0, atol=1e-4)


def test_features_measure_noise_as_one():
    frames, variance, spectrum = pure_noise(256)
    logs = cell_features(frames, variance, cell_spectrum(spectrum))[0, :40]
    energies = (2 * logs).exp().mean((1, 2)) - at.ENERGY_RANGE[0]
    expected = torch.ones(40)
    expected[8:16] = 1 / 5  # the mean of the frames
    torch.testing.assert_close(energies, expected, rtol=0.1, atol=0)


@torch.no_grad()
def test_a_knob_at_zero_changes_nothing():
    frames, variance, spectrum = pure_noise(32)
    maps, tables = initial_parameters(Network(Architecture()), frames, variance, spectrum)
    for amounts, untouched, touched in (((0.0, 1.0), [0], [1, 2]), ((1.0, 0.0), [1, 2], [0])):
        noise = merge(frames, variance, spectrum, maps, tables, amounts, amounts)
        assert not noise[:, untouched].any()
        assert noise[:, touched].std() > 0.5
        for knobs in ((amounts, ONES), (ONES, amounts)):
            removed = filter_pyramid(frames.target, torch.zeros_like(noise), variance, maps, *knobs)
            assert removed[:, untouched].abs().max() < 1e-6
            assert removed[:, touched].std() > 1e-3


@pytest.mark.parametrize(("scale", "level"), [(0.02, 4e-4), (0.0, 1e-9), (1.0, 1e-9), (3e3, 100.0)])
def test_gradients_are_finite(scale, level):
    frames, variance, spectrum = pure_noise(16, 3)
    frames = Aligned(scale * frames.target, scale * frames.neighbours, frames.valid)
    network, logs = Network(Architecture()), torch.zeros(2, requires_grad=True)
    variance, spectrum = level * variance * logs[0].exp(), spectrum * logs[1].exp()
    maps, tables = initial_parameters(network, frames, variance.detach(), spectrum.detach())
    noise = merge(frames, variance, spectrum, maps, tables, ONES, ONES)
    noise = filter_pyramid(frames.target, noise, variance, maps, ONES, ONES)
    gradients = torch.autograd.grad((frames.target - noise).square().mean(), [logs, network.theta0, *network.kernels])
    assert all(gradient.isfinite().all() for gradient in gradients)
    assert all(gradient.any() for gradient in gradients) == (scale > 0)
