"""Rendering frames from files to files. Reading and writing overlap with the computing."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ungrain.constants import NEIGHBOURS
from ungrain.engine import Engine
from ungrain.errors import PlateError
from ungrain.file_shot import FileShot
from ungrain.knobs import Knobs
from ungrain.plates import FrameSequence, Plate, write_noise, write_plate
from ungrain.profile import Profile
from ungrain.shot import noise_of

LARGEST_READ_AHEAD = 80 * 2**20
"""Bytes of pixels in a file. For larger ones, such as 4K in floats, memory matters more than the overlap."""


@dataclass(frozen=True)
class Outputs:
    clean: FrameSequence
    noise: FrameSequence | None = None

    def exist(self, frame: int) -> bool:
        return all(output.path(frame).is_file() for output in (self.clean, self.noise) if output)


@dataclass(frozen=True)
class Rendered:
    frame: int
    repaired: int


def render_frames(
    engine: Engine, shot: FileShot, frames: Sequence[int], outputs: Outputs, profile: Profile, knobs: Knobs
) -> Iterator[Rendered]:
    """Yield each frame once it is on disk. One that cannot be read is passed over, and left in `shot.faults`."""
    on_disk = set(shot.frames)
    writing: Future[Rendered] | None = None
    reads_ahead = False
    with ThreadPoolExecutor(1, "ungrain-write") as writer:
        for frame, following in zip(frames, [*frames[1:], None], strict=False):
            # Frames behind are already in the engine's cache, so only those ahead are held.
            way = -1 if following is not None and following < frame else 1
            furthest = max(NEIGHBOURS) + 1 if reads_ahead and following is not None else max(NEIGHBOURS)
            ahead = [frame + way * step for step in range(1, furthest + 1)]
            shot.hold([frame, *(number for number in ahead if number in on_disk)])
            try:
                plate, repaired = shot.plate(frame), shot.read(frame).repaired
            except PlateError:
                continue
            stored = sum(plane.nbytes for part in plate.parts for plane in part.planes)
            reads_ahead = stored <= LARGEST_READ_AHEAD
            clean = engine.render(shot, frame, profile, knobs) if knobs.mix else plate.colour
            if writing:
                yield writing.result()
            writing = writer.submit(_write, outputs, Rendered(frame, repaired if knobs.mix else 0), plate, clean)
        if writing:
            yield writing.result()


def _write(outputs: Outputs, rendered: Rendered, plate: Plate, clean: np.ndarray) -> Rendered:
    path = outputs.clean.path(rendered.frame)
    if outputs.noise:
        # Against the result as it is stored, so that the two files add up to the plate.
        write_noise(outputs.noise.path(rendered.frame), plate, noise_of(plate.colour, plate.as_stored(clean, path)))
    write_plate(path, plate, clean)
    return rendered
