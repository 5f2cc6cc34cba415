from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace

import numpy as np
import pytest
import torch

import ungrain
from footage import panning, psnr, to_linear, with_noise, with_sensor_noise
from ungrain import tiling

SIX_KNOBS = [knob.name for knob in fields(ungrain.Knobs)][:6]


@pytest.fixture(scope="module")
def plate():
    return with_noise(panning())


def test_it_denoises_and_neighbours_help(plate):
    clean = panning()[2]
    together, alone = ungrain.denoise(plate, colorspace="srgb")[2], ungrain.denoise(plate[2], colorspace="srgb")
    assert psnr(alone, clean) > psnr(plate[2], clean) + 4
    assert psnr(together, clean) > psnr(alone, clean) + 1.5


@pytest.mark.parametrize("seed", range(24))
def test_any_shape_and_any_values(seed):
    random = np.random.default_rng(seed)
    shape = (random.integers(1, 5), *random.choice([1, 2, 3, 7, 8, 9, 31, 65], 2), random.integers(1, 6))
    frames = (random.standard_normal(shape) * 10.0 ** random.choice([-30, -6, 0, 0, 4, 30])).astype(np.float32)
    if seed % 3 == 0:
        frames.flat[random.integers(frames.size, size=3)] = 3e38, -3e38, 1e-44
    untouched = frames.copy()
    result = ungrain.denoise(frames, colorspace=("linear", "srgb")[seed % 2])
    assert (result.shape, result.dtype) == (shape, np.float32)
    assert np.isfinite(result).all()
    colours = 3 if shape[3] >= 3 else 1
    assert np.array_equal(result[..., colours:], frames[..., colours:])
    assert np.array_equal(frames, untouched)


def test_grey_is_denoised():
    clean = panning()[..., 1:2]
    assert psnr(ungrain.denoise(with_noise(clean), colorspace="srgb"), clean) > psnr(with_noise(clean), clean) + 4


def test_the_arrays_layout_does_not_matter(plate):
    read_only = plate.copy()
    read_only.flags.writeable = False
    expected = ungrain.denoise(plate)
    for same in (np.asfortranarray(plate), plate[:, ::-1].copy()[:, ::-1], read_only, plate.astype(">f8"), list(plate)):
        assert np.array_equal(ungrain.denoise(same), expected)


def test_the_callers_torch_state_neither_matters_nor_changes(plate):
    expected, state = ungrain.denoise(plate), torch.get_rng_state()
    with torch.autocast("cpu"):
        assert np.array_equal(ungrain.denoise(plate), expected)
    torch.set_default_dtype(torch.float64)
    torch.set_float32_matmul_precision("medium")
    try:
        assert np.array_equal(ungrain.denoise(plate), expected)
        assert (torch.get_default_dtype(), torch.get_float32_matmul_precision()) == (torch.float64, "medium")
    finally:
        torch.set_default_dtype(torch.float32)
        torch.set_float32_matmul_precision("highest")
    assert torch.equal(torch.get_rng_state(), state)


def test_a_session_serves_threads_in_any_order(plate):
    session = ungrain.Session({1001 + index: frame for index, frame in enumerate(plate)})
    order = [3, 0, 4, 4, 1, 2]
    with ThreadPoolExecutor(3) as threads:
        results = list(threads.map(session.denoise, [1001 + index for index in order]))
    assert np.array_equal(results, ungrain.denoise(plate)[order])


@pytest.mark.parametrize("knob", [*SIX_KNOBS, "strength"])
def test_turning_a_knob_up_removes_more(plate, knob):
    session = ungrain.Session(plate, colorspace="srgb")
    removed = [plate[2] - session.denoise(2, ungrain.Knobs(**{knob: value})) for value in (0, 1, 4)]
    parts = [noise - noise.mean(-1, keepdims=True) if "chroma" in knob else noise.mean(-1) for noise in removed]
    assert parts[0].std() < parts[1].std() < parts[2].std()
    if "chroma" in knob:
        np.testing.assert_allclose(removed[0].mean(-1), removed[2].mean(-1), atol=1e-6)


def test_knobs_at_zero_leave_the_plate(plate):
    for knobs in (ungrain.Knobs(strength=0), ungrain.Knobs(**dict.fromkeys(SIX_KNOBS, 0))):
        np.testing.assert_allclose(ungrain.denoise(plate, knobs=knobs), plate, atol=1e-6)


def test_mix_blends(plate):
    half = ungrain.denoise(plate, knobs=ungrain.Knobs(mix=0.5))
    np.testing.assert_allclose(half, (plate + ungrain.denoise(plate)) / 2, atol=1e-6)


def test_tiles_leave_no_seam(monkeypatch):
    plate = with_sensor_noise(to_linear(panning(3, 270, 330)))
    knobs = ungrain.Knobs(spatial_chroma=5, spatial_luma=5, radius_chroma=5, radius_luma=5)
    whole = ungrain.denoise(plate, knobs=knobs)
    monkeypatch.setattr(tiling, "CPU_BUDGET", 5_000_000)
    np.testing.assert_allclose(ungrain.denoise(plate, knobs=knobs), whole, atol=2e-5)


@pytest.mark.parametrize(
    "call",
    [
        lambda plate: ungrain.denoise(plate[0, 0]),
        lambda plate: ungrain.denoise(plate[:0]),
        lambda plate: ungrain.denoise(plate.transpose(0, 3, 1, 2)),
        lambda plate: ungrain.denoise(plate[..., 0]),
        lambda plate: ungrain.denoise(plate[:, :0]),
        lambda plate: ungrain.denoise(plate.astype(np.uint8)),
        lambda plate: ungrain.denoise([plate[0], plate[1, 1:]]),
        lambda plate: ungrain.denoise(plate, model="other"),
        lambda plate: ungrain.denoise(plate, colorspace="other"),
        lambda plate: ungrain.denoise(plate, knobs={"mix": 1}),
        lambda plate: ungrain.denoise(plate, profile="noise.json"),
        lambda plate: ungrain.denoise(plate, profile=ungrain.analyze(plate), colorspace="srgb"),
        lambda plate: ungrain.analyze(plate, frame=9),
        lambda plate: ungrain.analyze(plate, region=(0, 0, 8)),
        lambda plate: ungrain.Session(plate).denoise(-1),
        lambda plate: ungrain.Knobs(mix="1"),
    ],
)
def test_wrong_arguments(plate, call):
    with pytest.raises(ungrain.UsageError):
        call(plate)


def test_a_profile_of_other_weights_is_refused(plate):
    with pytest.raises(ungrain.ProfileError, match="rfcvd-00000000"):
        ungrain.denoise(plate, profile=replace(ungrain.analyze(plate), weights="rfcvd-00000000"))
