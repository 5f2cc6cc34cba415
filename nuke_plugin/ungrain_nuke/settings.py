"""What a bake takes from the selected node."""

from __future__ import annotations

import base64
from typing import NamedTuple

import nuke

from ungrain_nuke import colour
from ungrain_nuke.dialogs import Refusal
from ungrain_nuke.graph import changes_picture, upstream
from ungrain_nuke.node import CLASS

KNOBS = (
    "temporal_luma",
    "temporal_chroma",
    "spatial_luma",
    "spatial_chroma",
    "radius_luma",
    "radius_chroma",
    "strength",
    "mix",
)
_PROFILE_PREFIX = "ungrain1:"


class Settings(NamedTuple):
    read: nuke.Node
    options: dict[str, str]
    """The command line's, without dashes in front."""
    profile: bytes | None
    differences: list[str]
    """Where the bake will not be what the node shows."""


def of_selection() -> Settings:
    selected = nuke.selectedNodes()
    if len(selected) != 1 or selected[0].Class() not in ("Read", CLASS):
        raise Refusal("Select one Read, or one Ungrain node.")
    node = selected[0]
    return _of_node(node) if node.Class() == CLASS else Settings(node, _file_options(node), None, [])


def _file_options(read: nuke.Node) -> dict[str, str]:
    encoding = colour.file_encoding(read)
    return {"colorspace": encoding} if encoding else {}


def _of_node(node: nuke.Node) -> Settings:
    chain = list(upstream(node.input(0)))
    if not chain or chain[-1].Class() != "Read":
        raise Refusal(f"{node.name()} has no Read above it.")
    read, skipped = chain[-1], [each.name() for each in chain[:-1] if changes_picture(each)]
    options = _file_options(read)
    options.update({name: str(node[name].value()) for name in ("model", "device")})
    options.update({name.replace("_", "-"): repr(float(node[name].value())) for name in KNOBS})

    differences = []
    if skipped:
        differences.append(f"It reads the files of {read.name()}, without {', '.join(skipped)}.")
    animated = [name for name in KNOBS if node[name].isAnimated()]
    if animated:
        differences.append(f"It holds {', '.join(animated)} at the current frame's value.")
    if node["output"].value() != "result":
        differences.append(f"It writes the result, not the {node['output'].value()}.")

    stored, profile = str(node["profile"].value()).strip(), None
    if not skipped and colour.passes_file_values(read):
        options["colorspace"] = str(node["colorspace"].value())
        profile = _decoded(stored, node.name()) if stored else None
    elif stored:
        differences.append("It measures the noise again, since the node's profile is of converted pixels.")
    return Settings(read, options, profile, differences)


def _decoded(stored: str, owner: str) -> bytes:
    if stored.startswith("{"):
        return stored.encode()
    if not stored.startswith(_PROFILE_PREFIX):
        raise Refusal(f"The profile of {owner} is damaged, or from a newer ungrain. Press Analyse.")
    try:
        return base64.b64decode(stored[len(_PROFILE_PREFIX) :], validate=True)
    except ValueError as error:
        raise Refusal(f"The profile of {owner} is damaged. Press Analyse.") from error
