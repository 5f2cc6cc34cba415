"""File names with a frame token, as Nuke and the command line both read them."""

from __future__ import annotations

import os
import re
from itertools import count, groupby
from pathlib import Path
from typing import Iterable

_TOKEN = re.compile(r"#{2,}|%\d{1,2}d|(?:#|%d)(?![^\W_])")
_WRITABLE = (".exr", ".sxr", ".mxr", ".tif", ".tiff", ".dpx", ".png", ".jpg", ".jpeg", ".tga", ".sgi", ".rgb", ".rgba")


def is_sequence(pattern: Path) -> bool:
    return _TOKEN.search(pattern.name) is not None


def frame_path(pattern: Path, frame: int) -> Path:
    token = max(_TOKEN.finditer(pattern.name), key=lambda match: (len(match[0]) > 1, match.start()), default=None)
    if token is None:
        return pattern
    padding = len(token[0]) if token[0][0] == "#" else int(token[0][1:-1] or 1)
    return pattern.with_name(pattern.name[: token.start()] + str(frame).zfill(padding) + pattern.name[token.end() :])


def frames_on_disk(pattern: Path, frames: Iterable[int]) -> list[int]:
    """From one listing, since a look at each file would hold Nuke up on a network drive."""
    if not pattern.parent.is_dir():
        return []
    present = {os.path.normcase(path.name) for path in pattern.parent.iterdir()}
    return [frame for frame in frames if os.path.normcase(frame_path(pattern, frame).name) in present]


def range_text(frames: list[int]) -> str:
    runs = ([frame for _, frame in run] for _, run in groupby(enumerate(frames), lambda pair: pair[1] - pair[0]))
    return ",".join(f"{run[0]}-{run[-1]}" for run in runs)


def suggested_output(source: Path) -> Path:
    """In a new folder each time, so that no earlier bake is lost and Nuke's cache holds nothing stale."""
    folders = (source.parent / f"ungrain_v{version:03d}" for version in count(1))
    output = next(folder for folder in folders if not folder.exists()) / source.name
    suffix = source.suffix.lower()
    return output if suffix in _WRITABLE else output.with_suffix(".dpx" if suffix == ".cin" else ".exr")


def knob_text(path: Path) -> str:
    """For a file knob, which runs TCL's substitutions on its text."""
    return re.sub(r"([\\\[\]$])", r"\\\1", path.as_posix())
