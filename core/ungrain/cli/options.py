"""Options and habits that several commands share."""

import sys
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import click

from ungrain.colorspaces import COLORSPACES
from ungrain.knobs import Knobs
from ungrain.models import DEFAULT_MODEL, MODELS

F = TypeVar("F", bound=Callable[..., Any])

model = click.option("--model", type=click.Choice([entry.name for entry in MODELS]), help=f"[default: {DEFAULT_MODEL}]")
weights = click.option("--weights", metavar="ID|FILE", help="Shipped or self-trained weights; see `ungrain models`.")
colorspace = click.option(
    "--colorspace", metavar="|".join(COLORSPACES), help="How the plate is encoded.  [default: what the file implies]"
)
device = click.option("--device", default="auto", metavar="auto|cpu|cuda[:N]", show_default=True)
threads = click.option("--threads", type=click.IntRange(1, 256), metavar="N", help="[default: every core]")


def knobs(command: F) -> F:
    for knob in reversed(fields(Knobs)):
        flag, values = f"--{knob.name.replace('_', '-')}", f"0..{knob.metadata['most']:g}"
        text = knob.metadata["description"]
        command = click.option(flag, default=knob.default, type=float, metavar=values, help=text)(command)
    return command


def say(message: str) -> None:
    """One line on standard error, whatever a file's name holds."""
    print("ungrain:", "".join(letter if letter.isprintable() else "?" for letter in message), file=sys.stderr)


def limit_threads(count: int | None) -> None:
    import torch

    from ungrain import devices, plates

    if count is not None:
        devices.set_threads(count)
    # Files are read and written beside the computing, and OpenEXR's threads cost more CPU time than they save.
    plates.set_threads(max(1, torch.get_num_threads() // 4))
