"""A strict OpenFX host, written from the specification and sharing no declaration with the plug-in."""

from ofx_host.clips import Footage, Picture
from ofx_host.host import Host, install
from ofx_host.node import Node, RenderFailed
from ofx_host.quirks import NATRON, NUKE, PLAIN, RESOLVE, Quirks

__all__ = [
    "NATRON",
    "NUKE",
    "PLAIN",
    "RESOLVE",
    "Footage",
    "Host",
    "Node",
    "Picture",
    "Quirks",
    "RenderFailed",
    "install",
]
