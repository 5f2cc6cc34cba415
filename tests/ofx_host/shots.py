"""Footage for the plug-in's tests, and the answers that it should give."""

import base64

import numpy as np

import ungrain
from footage import panning, to_linear, with_sensor_noise

PREFIX = "ungrain1:"


def noisy_clip(frames=9, height=80, width=112, seed=0):
    """Linear RGBA, with an alpha that differs at every pixel."""
    colour = with_sensor_noise(to_linear(panning(frames, height, width)), seed)
    return np.concatenate([colour, np.random.default_rng(seed).random((frames, height, width, 1), np.float32)], -1)


def encoded(profile):
    return PREFIX + base64.b64encode(profile.to_json().encode()).decode()


def decoded(text):
    assert text.startswith(PREFIX)
    return ungrain.Profile.from_json(base64.b64decode(text.removeprefix(PREFIX), validate=True))


def by_number(source):
    return {frame: picture.pixels for frame, picture in source.pictures.items()}


def expected(source, frame, profile=None, colorspace=None, **knobs):
    """What the Python API makes of the footage as it is now."""
    session = ungrain.Session(by_number(source), profile=profile, colorspace=colorspace)
    return session.denoise(frame, ungrain.Knobs(**knobs))
