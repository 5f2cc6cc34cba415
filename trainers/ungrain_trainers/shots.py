"""Training shots: a scene, degraded, encoded as some plate might be, then aligned and measured as in a render."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Generator, Tensor

from ungrain.colour import Encoding, measure_exposure, to_working
from ungrain.constants import NEIGHBOURS, TILE
from ungrain.degradations import draw_training_mix, srgb_to_linear
from ungrain.degradations.sampling import chance, choose, integer, log_uniform, uniform
from ungrain.motion import Aligned, Frame, align, find_flow
from ungrain.noise import Measurement, cut_tiles, log_energy, measure_noise
from ungrain_trainers.footage import Source
from ungrain_trainers.scenes import draw_scene

FRAMES = 6


@dataclass(frozen=True)
class Shot:
    """One frame to denoise, in the working space, with a batch axis of 1."""

    frames: Aligned
    clean: Tensor
    anchor: Measurement
    """Of the shot's first frame."""
    second_anchor: Measurement
    """Of another frame, for the consistency loss."""
    true_noise: Tensor
    """[1, 3, BINS, 64]: what the anchor's measurement would be without the picture in the way."""
    degradation: str


def make_shot(sources: Sequence[Source], size: int, generator: Generator, accidents: bool = True) -> Shot:
    """With `accidents`, some shots are single frames or have a cut, a flash or missing frames."""
    odds = {"none": 76, "single": 9, "cut": 8, "flash": 3, "gaps": 4}
    accident = choose(generator, odds) if accidents else "none"
    index = 3 if chance(generator, 0.7) else integer(generator, 0, FRAMES - 1)
    clean = draw_scene(sources, FRAMES, size, generator)
    if accident == "cut":
        start = integer(generator, 2, FRAMES - 1)
        stop = FRAMES if chance(generator, 0.5) else start + 1
        clean[start:stop] = draw_scene(sources, stop - start, size, generator) * chance(generator, 0.85)
        index = start - chance(generator, 0.35)
    if accident == "flash":
        flash = integer(generator, 2, 4)
        clean[flash] = (clean[flash] * log_uniform(generator, 1.03, 2.5) + uniform(generator, 0, 0.1)).clamp(0, 1)

    degradation = draw_training_mix(generator)
    noisy, clean = _encode(degradation(clean, generator), clean, generator)
    frames = [Frame(planes[None]) for planes in noisy]
    offsets = [offset for offset in NEIGHBOURS if 0 <= index + offset < FRAMES and accident != "single"]
    offsets = [offset for offset in offsets if accident != "gaps" or chance(generator, 0.5)]
    alone = accident == "single" and chance(generator, 0.7)

    def measure(at: int) -> Measurement:
        frame, after = frames[at], frames[at + 1]
        if alone or after.repeats(frame):
            return measure_noise(frame.planes)
        return measure_noise(frame.planes, after.planes, find_flow(frame, after))

    anchor = measure(0)
    return Shot(
        align(frames[index], {offset: frames[index + offset] for offset in offsets}),
        clean[index, None].clone(),
        anchor,
        anchor if accident in ("cut", "flash") else measure(integer(generator, 1, FRAMES - 2)),
        _true_noise(noisy[:1], clean[:1], anchor.brightness[0]),
        degradation.name,
    )


def _encode(noisy: Tensor, clean: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
    """Both sRGB clips as plates of one colour space, taken to the working space."""
    colorspace = choose(generator, {"srgb": 62, "linear": 30, "log": 8})
    both = torch.stack([noisy, clean])
    encoding = Encoding(linear=False)
    if colorspace != "srgb":
        both = srgb_to_linear(both)
        if chance(generator, 0.3):
            # Display-encoded footage has lost its highlights; this gives some back.
            glow = ((F.avg_pool2d(both[1].mean(1, keepdim=True), 3, 1, 1) - 0.6) / 0.4).clamp(min=0) ** 2
            gain = 1 + glow * log_uniform(generator, 1, 300)
            both = both[1] * gain + (both - both[1]) * gain.sqrt()
    if colorspace == "linear":
        exposure = measure_exposure(both[0, 0].movedim(0, -1)) * log_uniform(generator, 0.5, 2)
        encoding = Encoding.of(colorspace, exposure)
    if colorspace == "log":
        both = (both / log_uniform(generator, 0.01, 0.05)).asinh() * uniform(generator, 0.09, 0.14) + 0.09
    noisy, clean = (to_working(clip.movedim(1, -1), encoding) for clip in both)
    return noisy, clean


def _true_noise(noisy: Tensor, clean: Tensor, brightness: Tensor) -> Tensor:
    starts = torch.arange(0, noisy.shape[2] - TILE + 1, TILE // 2)
    rows, columns = (axis.flatten() for axis in torch.meshgrid(starts, starts, indexing="ij"))
    noise, luma = cut_tiles(noisy - clean, rows, columns), cut_tiles(noisy, rows, columns)[:, 0].mean(1)
    nearest = (luma - brightness[:, None]).abs().topk(len(luma) // len(brightness), largest=False).indices
    return torch.stack([log_energy(noise[tiles]) for tiles in nearest], 1)[None]
