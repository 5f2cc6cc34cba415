"""Image sequences on disk: finding them, reading their colour, and writing them back with only that changed."""

from ungrain.plates.library import set_threads
from ungrain.plates.outputs import check_distinct, check_noise_output, output_sequence
from ungrain.plates.plate import Plate
from ungrain.plates.ranges import select_frames
from ungrain.plates.reading import read_plate
from ungrain.plates.sequences import FrameSequence, find_sequence
from ungrain.plates.writing import write_noise, write_plate

__all__ = [
    "FrameSequence",
    "Plate",
    "check_distinct",
    "check_noise_output",
    "find_sequence",
    "output_sequence",
    "read_plate",
    "select_frames",
    "set_threads",
    "write_noise",
    "write_plate",
]
