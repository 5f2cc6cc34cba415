"""The wide mix of degradations that a blind denoiser trains on."""

from collections.abc import Callable

from torch import Generator

from ungrain.degradations.camera import CameraProcessing, NoiseVignette
from ungrain.degradations.compose import Compose, Degradation
from ungrain.degradations.correlated import CorrelatedNoise
from ungrain.degradations.gaussian import GaussianNoise
from ungrain.degradations.grain import FilmGrain
from ungrain.degradations.jpeg import Jpeg
from ungrain.degradations.levels import Clip, Quantize
from ungrain.degradations.sampling import chance, choose
from ungrain.degradations.sensor import SensorNoise
from ungrain.degradations.video import VideoCodec

_NOISES: dict[str, Callable[[Generator, float], Degradation]] = {
    "gaussian": GaussianNoise.draw,
    "correlated": CorrelatedNoise.draw,
    "grain": FilmGrain.draw,
    "sensor": SensorNoise.draw,
}
_SHARES = {"gaussian": 25, "correlated": 10, "grain": 17, "sensor": 17, "camera": 7, "video": 20, "clean": 4}
_SHARES_BEFORE_VIDEO = {"gaussian": 55, "correlated": 9, "grain": 18, "sensor": 18}


def draw_training_mix(generator: Generator) -> Compose:
    """Draws one clip's degradation.

    Its name is "clean", a noise ("gaussian", "correlated", "grain", "sensor"), a noise and a codec ("grain+h264"),
    or "sensor+camera+jpeg". Vignettes and clipping are left out of the name, to keep tables short.
    """
    kind = choose(generator, _SHARES)
    if kind == "clean":
        return Compose((), "clean")
    if kind == "camera":
        noise = _sometimes_vignetted(CameraProcessing.draw(generator), generator)
        return Compose((noise, Jpeg.draw(generator, lowest=80)), "sensor+camera+jpeg")
    if kind == "video":
        kind = choose(generator, _SHARES_BEFORE_VIDEO)
        # A codec wipes out weak noise, which leaves little to learn from.
        floor = 0.55 if chance(generator, 0.85) else 0.0
        noise = _sometimes_vignetted(_NOISES[kind](generator, floor), generator)
        codec = VideoCodec.draw(generator)
        rounding = (Quantize(8),) if chance(generator, 0.5) else ()
        return Compose((noise, codec, *rounding), f"{kind}+{codec.codec}")
    noise = _sometimes_vignetted(_NOISES[kind](generator, 0.0), generator)
    storage: dict[tuple[Degradation, ...], float] = {(): 0.7, (Clip(),): 0.12, (Quantize.draw(generator),): 0.18}
    return Compose((noise, *choose(generator, storage)), kind)


def _sometimes_vignetted(noise: Degradation, generator: Generator) -> Degradation:
    return NoiseVignette.draw(generator, noise) if chance(generator, 0.1) else noise
