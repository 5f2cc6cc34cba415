"""Made-up shots for the tests, and files to hold them."""

import cv2
import numpy as np
import OpenImageIO as oiio
import skimage.data


def panning(frames=5, height=96, width=128, photo="astronaut", corner=(120, 40)):
    """A clean sRGB clip [T, H, W, 3] with sub-pixel motion."""
    picture = getattr(skimage.data, photo)().astype(np.float32) / 255
    moves = [np.array([[1, 0, -corner[0] - 1.4 * t], [0, 1, -corner[1] - 0.7 * t]]) for t in range(frames)]
    options = {"flags": cv2.INTER_CUBIC, "borderMode": cv2.BORDER_REFLECT}
    return np.stack([cv2.warpAffine(picture, move, (width, height), **options) for move in moves]).clip(0, 1)


def to_linear(srgb):
    return np.where(srgb <= 0.04045, srgb / 12.92, ((np.abs(srgb) + 0.055) / 1.055) ** 2.4).astype(np.float32)


def with_noise(clip, sigma=0.03, seed=0):
    return (clip + sigma * np.random.default_rng(seed).standard_normal(clip.shape)).astype(np.float32)


def with_sensor_noise(light, seed=0):
    return with_noise(light, np.sqrt(2e-3 * np.abs(light) + 3e-3**2), seed)


def psnr(result, truth):
    return -10 * np.log10(np.square(result.astype(np.float64) - truth).mean() + 1e-30)


def write_image(path, pixels, pixel_type="float", prepare=None):
    spec = oiio.ImageSpec(pixels.shape[1], pixels.shape[0], pixels.shape[2], pixel_type)
    if prepare:
        prepare(spec)
    path.parent.mkdir(parents=True, exist_ok=True)
    file = oiio.ImageOutput.create(str(path))
    assert file.open(str(path), spec) and file.write_image(np.ascontiguousarray(pixels)) and file.close()


def write_clip(folder, clip, pixel_type="float", prepare=None, extension="exr"):
    """Frames from 1001 on. Returns the pattern."""
    for index, frame in enumerate(clip):
        write_image(folder / f"plate.{1001 + index}.{extension}", frame, pixel_type, prepare)
    return folder / f"plate.####.{extension}"


def read_image(path):
    file = oiio.ImageInput.open(str(path))
    assert file, oiio.geterror()
    pixels, spec = file.read_image("float"), file.spec().copy()
    file.close()
    return pixels, spec


def read_clip(folder, pattern="*.exr"):
    return np.stack([read_image(path)[0] for path in sorted(folder.glob(pattern))])
