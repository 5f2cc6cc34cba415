import math
import re

import av
import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ungrain
from footage import panning, to_linear, with_noise, write_clip, write_image
from ungrain.weights import Weights
from ungrain_trainers import rfcvd
from ungrain_trainers.footage import find_footage, load_source, split_footage
from ungrain_trainers.loop import learning_rate
from ungrain_trainers.pool import seeded
from ungrain_trainers.recipe import Schedule, read_recipe
from ungrain_trainers.shots import make_shot

TINY = """
[schedule]
steps = 4
learning_rate = 3e-3
warm_up_steps = 0
[architecture]
width = 8
[data]
batch = 2
crop = 32
shot_size = 64
pool = 4
validation_shots = 4
"""


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean footage")
    write_clip(folder / "shot", to_linear(panning(7)), "half")
    for index, name in enumerate(["a.png", "b.JPG", "c.webp", "0001.tif", "0002.tif"]):
        write_image(folder / name, panning(1, 90, 100, "coffee", (60 * index, 100))[0], "uint8")
    (folder / "notes.txt").write_text("not footage")
    with av.open(str(folder / "long.mkv"), "w") as movie:
        stream = movie.add_stream("ffv1", 24, width=128, height=96, pix_fmt="bgr0")
        for frame in panning(24):
            movie.mux(stream.encode(av.VideoFrame.from_ndarray((255 * frame).round().astype(np.uint8), "rgb24")))
        movie.mux(stream.encode())
    return folder


@pytest.fixture
def train(run, data, tmp_path):
    (tmp_path / "tiny.toml").write_text(TINY)
    common = ["train", "rfcvd", "--data", data, "--recipe", tmp_path / "tiny.toml", "--device", "cpu"]
    return lambda name, *flags: run(*common, "--out", tmp_path / name, *flags)


def test_footage_is_found_and_read(data):
    footage = find_footage([data])
    clips = {(source.name, source.start): source for source in footage if source.length > 1}
    assert {key: source.length for key, source in clips.items()} == {
        ("long.mkv", 0): 16,
        ("long.mkv", 16): 8,
        ("shot/plate.1001.exr", 0): 7,
    }
    assert len(footage) == 3 + 5
    for (_, start), source in clips.items():
        np.testing.assert_allclose(load_source(source).movedim(1, -1), panning(24)[start:][: source.length], atol=0.008)
    assert all(load_source(source).shape == (1, 3, 90, 100) for source in footage if source.length == 1)


def test_a_trimmed_movie_counts_the_frames_that_it_shows(tmp_path):
    with av.open(str(tmp_path / "trimmed.mp4"), "w") as movie:
        stream = movie.add_stream("libx264", 24, {"crf": "4"}, width=128, height=96, pix_fmt="yuv444p")
        for index, pixels in enumerate(panning(29)):
            frame = av.VideoFrame.from_ndarray((255 * pixels).round().astype(np.uint8), "rgb24")
            frame.pts = index - 5  # an edit list hides those before 0
            movie.mux(stream.encode(frame))
        movie.mux(stream.encode())
    pieces = torch.cat([load_source(source) for source in find_footage([tmp_path])]).movedim(1, -1)
    originals = panning(29)
    assert [np.abs(originals - frame).mean((1, 2, 3)).argmin() for frame in pieces.numpy()] == list(range(5, 29))


def test_folders_may_repeat_names_and_hold_a_damaged_file(tmp_path):
    for folder in "ab":
        write_clip(tmp_path / folder, panning(6))
    footage = find_footage([tmp_path / "a", tmp_path / "b"])
    assert len({source.name for source in footage}) == 2
    (tmp_path / "b/plate.1003.exr").write_bytes(b"damaged")
    with pytest.warns(ungrain.UngrainWarning, match="plate.1003.exr"):
        assert all(make_shot(footage, 64, seeded(seed)).clean.any() for seed in range(4))


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 1])
def test_no_clip_is_in_both_training_and_validation(data, share):
    training, validation = ({source.name for source in part} for part in split_footage(find_footage([data]), share))
    assert training and validation and not training & validation
    assert len(training | validation) == 7


def test_shots_repeat_by_seed_and_are_finite(data):
    footage = find_footage([data])
    for seed in range(12):
        first, second = (make_shot(footage, 64, seeded(seed)) for _ in range(2))
        assert torch.equal(first.frames.neighbours, second.frames.neighbours)
        assert all(part.isfinite().all() for part in (first.frames.neighbours, first.clean, first.true_noise))


def test_a_resumed_run_equals_an_unbroken_one(train, tmp_path):
    assert "Finished at step 4" in train("unbroken").out
    assert "Paused" in train("resumed", "--minutes", 0).out
    assert "Finished at step 4" in train("resumed").out
    unbroken, resumed = (Weights.load(tmp_path / name / "weights.safetensors") for name in ("unbroken", "resumed"))
    assert resumed.id == unbroken.id

    (tmp_path / "resumed/weights.safetensors").unlink()
    assert train("resumed").status == 0
    assert Weights.load(tmp_path / "resumed/weights.safetensors").id == unbroken.id

    other = train("resumed", "--steps", 9)
    assert (other.status, "another recipe" in other.err) == (2, True)
    (tmp_path / "resumed/checkpoint.safetensors").write_bytes(b"damaged")
    damaged = train("resumed")
    assert (damaged.status, "damaged" in damaged.err) == (1, True)


def test_training_learns_logs_and_gives_usable_weights(train, data, tmp_path):
    score = float(re.search(r"mean ([\d.]+)", train("run60", "--steps", 60).err)[1])
    curves = EventAccumulator(str(tmp_path / "run60/curves")).Reload()
    assert curves.Scalars("validation/mean")[-1].value == pytest.approx(score, abs=0.01)
    assert curves.Scalars("loss/consistency")[-1].value > 0

    # So short a run on so little footage can only be expected to fit what it saw.
    recipe = read_recipe(rfcvd.Recipe, "rfcvd", str(tmp_path / "tiny.toml"))
    task = rfcvd.RfcvdTask(recipe, find_footage([data]), torch.device("cpu"), compiled=False)
    losses = []
    for weights in (task.weights(), Weights.load(tmp_path / "run60/weights.safetensors")):
        task.network.load_state_dict(weights.tensors)
        losses.append(sum(task.losses(step)["reconstruction"].item() for step in range(40, 60)))
    assert losses[1] < 0.97 * losses[0]

    plate = with_noise(panning())
    result = ungrain.denoise(plate, weights=tmp_path / "run60/weights.safetensors", colorspace="srgb")
    assert (result - panning()).std() < 0.7 * (plate - panning()).std()


def test_every_weight_gets_a_gradient(data):
    recipe = rfcvd.Recipe(data=rfcvd.Data(batch=2, crop=32, shot_size=64, pool=2))
    task = rfcvd.RfcvdTask(recipe, find_footage([data]), torch.device("cpu"), compiled=False)
    with torch.no_grad():
        for parameter in task.network.parameters():
            parameter += 0.01 * torch.randn(parameter.shape, generator=seeded(0))
    task.losses(0)["reconstruction"].backward()
    assert [name for name, parameter in task.network.named_parameters() if not parameter.grad.any()] == []


def test_the_learning_rate_is_a_cosine():
    schedule = Schedule(steps=100, learning_rate=0.1, final_learning_rate=0.01, warm_up_steps=0)
    optimiser = torch.optim.SGD([torch.zeros(1)], 0.1)
    cosine = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 100, 0.01)
    for step in range(100):
        assert math.isclose(learning_rate(schedule, step), cosine.get_last_lr()[0])
        optimiser.step()
        cosine.step()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[data]\nbach = 2", "unknown setting bach"),
        ("[data]\nbatch = 2.5", "batch must be int"),
        ("[data]\nbatch = 0", "batch must be above 0"),
        ("[loss]\ntemporal = nan", "temporal must be finite"),
        ("data = 3", "a table"),
        ("version = 2", "version 2"),
        ("[data", "recipe.toml"),
    ],
)
def test_a_wrong_recipe_is_explained(tmp_path, text, cause):
    (tmp_path / "recipe.toml").write_text(text)
    with pytest.raises(ungrain.UsageError, match=cause):
        read_recipe(rfcvd.Recipe, "rfcvd", str(tmp_path / "recipe.toml"))
