"""Looking up the node graph."""

from __future__ import annotations

from typing import Iterator

import nuke


def upstream(node: nuke.Node | None) -> Iterator[nuke.Node]:
    """`node`, and then each first input, which is a Merge's B."""
    while node is not None:
        yield node
        node = node.input(0)


def is_disabled(node: nuke.Node) -> bool:
    knob = node.knob("disable")
    return knob is not None and bool(knob.value())


def changes_picture(node: nuke.Node) -> bool:
    return node.Class() not in ("Dot", "NoOp", "PostageStamp") and not is_disabled(node)
