"""Which of ungrain's colour spaces (linear, srgb, log) a file or a node's output is in."""

from __future__ import annotations

import re
from pathlib import PurePath

import nuke

from ungrain_nuke.graph import is_disabled, upstream

# In order: "Linear Rec.709 (sRGB)" is linear, and "HybridLogGamma" is a display curve.
_FAMILIES = (
    ("linear", r"linear|(?<![a-z])lin_|acescg|aces2065"),
    ("srgb", r"hybrid.?log|hlg"),
    ("log", r"log|cineon|acescc|acesproxy|adx|protune"),
    ("srgb", r"srgb|rec\.?.?(709|1886|2020|2100)|bt\.?1886|gamma|st.?2084|display|^output|^[12]\.\d+$"),
)
_DATA = ("raw", "data", "utility - raw")
_BY_EXTENSION = {".exr": "linear", ".sxr": "linear", ".hdr": "linear", ".dpx": "log", ".cin": "log"}
_OUTPUT_KNOBS = {"Colorspace": "colorspace_out", "OCIOColorSpace": "out_colorspace"}
_LOG_CONVERTERS = ("Log2Lin", "PLogLin", "OCIOLogConvert")


def family(name: str) -> str | None:
    """By the name of a Nuke or OCIO colour space. None if the name does not tell."""
    return next((found for found, pattern in _FAMILIES if re.search(pattern, name.lower())), None)


def colorspace_name(read: nuke.Node) -> str:
    """The Read's colour space, with "default (sRGB)" resolved."""
    return re.sub(r"^default \((.*)\)$", r"\1", str(read["colorspace"].value()))


def file_encoding(read: nuke.Node) -> str | None:
    return family(colorspace_name(read))


def passes_file_values(read: nuke.Node) -> bool:
    """Whether the Read puts out the numbers in the file. A change of primaries alone changes the noise too."""
    return _is_raw(read) or bool(_aliases(colorspace_name(read)) & _aliases(_working_space()))


def output_encoding(node: nuke.Node | None) -> str:
    """Set by the nearest colour conversion or Read at or above `node`."""
    working = family(_working_space()) or "linear"
    for each in upstream(node):
        kind = each.Class()
        if is_disabled(each):
            continue
        if kind in _OUTPUT_KNOBS:
            return family(str(each[_OUTPUT_KNOBS[kind]].value())) or working
        if kind in _LOG_CONVERTERS:
            return "log" if str(each["operation"].value()).startswith("lin") else "linear"
        if kind == "Read" and _is_raw(each):
            return file_encoding(each) or _BY_EXTENSION.get(PurePath(each["file"].value()).suffix.lower(), "srgb")
    return working


def _is_raw(read: nuke.Node) -> bool:
    return bool(read["raw"].value() or _aliases(colorspace_name(read)).intersection(_DATA))


def _working_space() -> str:
    knob = nuke.root().knob("workingSpaceLUT")
    return "linear" if knob is None else str(knob.value())


def _aliases(name: str) -> set[str]:
    """An OCIO role is shown with what it stands for: "scene_linear (ACEScg)"."""
    role = re.fullmatch(r"([a-z_]+) \((.*)\)", name)
    return {alias.lower() for alias in (role.groups() if role else [name])}
