"""Names of image sequences, and the frames that they have on disk."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from ungrain.errors import PlateError
from ungrain.plates.library import READABLE_EXTENSIONS, blaming

# The shortest tokens are plain text inside a word: take#2.exr, logo@2x.png, 100%done.exr.
_TOKEN = re.compile(r"#{2,}|@{2,}|%\d{1,2}d|\$F\d|\$\{F\d?\}|(?:#|@|%d|\$F)(?![^\W_])")
# A dash is a sign only after another separator, and a number after "v" is a version.
_FRAME_NUMBER = re.compile(r"(?:(?<![^._ ])-)?(?<![0-9])(?<!(?<![a-z])v)[0-9]+", re.IGNORECASE)
_MOST_LISTED = 6


@dataclass(frozen=True)
class FrameSequence:
    """Files named `head`, a frame number and `tail` in one folder, or one image named `head`."""

    folder: Path
    head: str
    tail: str = ""
    padding: int | None = None  # the least number of characters in a frame number; None for a single image
    frames: tuple[int, ...] = ()

    @property
    def is_single(self) -> bool:
        return self.padding is None

    def path(self, frame: int) -> Path:
        number = "" if self.padding is None else str(frame).zfill(self.padding)
        return self.folder / f"{self.head}{number}{self.tail}"

    def __str__(self) -> str:
        token = "%d" if self.padding == 1 else "#" * (self.padding or 0)
        return str(self.folder / f"{self.head}{token}{self.tail}")


def parse_pattern(path: Path) -> FrameSequence:
    """Split a file name at its frame token, without looking at the disk."""
    tokens = list(_TOKEN.finditer(path.name))
    if not tokens:
        return FrameSequence(path.parent, path.name)
    token = max(tokens, key=lambda match: (len(match[0]) > 1, match.start()))
    padding = len(token[0]) if token[0][0] in "#@" else int(re.sub(r"\D", "", token[0]) or 1)
    return FrameSequence(path.parent, path.name[: token.start()], path.name[token.end() :], max(padding, 1))


def find_sequence(name: str | os.PathLike[str]) -> FrameSequence:
    """Find the frames of a pattern, of a single image, or of a folder that holds one sequence."""
    path = Path(name)
    with blaming(path, "read"):
        if path.is_dir():
            return _only_sequence_in(path)
        if path.exists():
            return _single_image(path)
        pattern = parse_pattern(path)
        if pattern.is_single:
            raise PlateError(f"{path}: no such file")
        names = _file_names(path.parent)
    frames = _frames_among(names, pattern)
    if not frames:
        others = _sequences_among(names, path.parent)
        raise PlateError(f"{path}: no frames match" + (f"; the folder holds {_listing(others)}" if others else ""))
    return replace(pattern, frames=frames)


def _single_image(path: Path) -> FrameSequence:
    number = _frame_number(path.name)
    return FrameSequence(path.parent, path.name, frames=(int(number[0]) if number else 1,))


def _only_sequence_in(folder: Path) -> FrameSequence:
    found = _sequences_among(_file_names(folder), folder)
    if not found:
        raise PlateError(f"{folder}: the folder holds no images")
    if len(found) > 1:
        raise PlateError(f"{folder}: the folder holds {len(found)} sequences, so name one: {_listing(found)}")
    return found[0]


def _file_names(folder: Path) -> list[str]:
    with os.scandir(folder) as entries:
        return sorted(entry.name for entry in entries if not entry.is_dir())


def _frame_number(name: str) -> re.Match[str] | None:
    numbers = list(_FRAME_NUMBER.finditer(Path(name).stem))
    return numbers[-1] if numbers else None


def _frames_among(names: list[str], pattern: FrameSequence) -> tuple[int, ...]:
    shape = re.compile(f"{re.escape(pattern.head)}(-?[0-9]+){re.escape(pattern.tail)}")
    numbers = (match[1] for match in map(shape.fullmatch, names) if match)
    return tuple(sorted(int(text) for text in numbers if str(int(text)).zfill(pattern.padding or 0) == text))


def _sequences_among(names: list[str], folder: Path) -> list[FrameSequence]:
    """The numbered sequences; or, if there are none, the unnumbered images."""
    images = [name for name in names if Path(name).suffix.lower() in READABLE_EXTENSIONS and name[0] != "."]
    groups: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name in images:
        if number := _frame_number(name):
            groups[name[: number.start()], name[number.end() :]].append(number[0])
    found = []
    for (head, tail), numbers in groups.items():
        while numbers:  # one round for each padding in use
            padding = min(map(len, numbers))
            fitting = {text for text in numbers if len(text) == padding or str(int(text)).zfill(padding) == text}
            found.append(FrameSequence(folder, head, tail, padding, tuple(sorted(map(int, fitting)))))
            numbers = [text for text in numbers if text not in fitting]
    return found or [_single_image(folder / name) for name in images]


def _listing(sequences: list[FrameSequence]) -> str:
    names = [Path(str(sequence)).name for sequence in sequences[:_MOST_LISTED]]
    return ", ".join(names) + (", ..." if len(sequences) > _MOST_LISTED else "")
