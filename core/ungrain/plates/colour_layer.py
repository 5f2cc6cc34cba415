"""Which channels of a file are its picture, and how their values are encoded."""

import OpenImageIO as oiio

from ungrain.plates.library import FileFault
from ungrain.plates.plate import Colorspace

_MAIN_LAYERS = ("", "rgba", "rgb", "beauty", "combined", "main")
_RGB_NAMES = (("r", "g", "b"), ("red", "green", "blue"))
_DISPLAY_CURVES = ("srgb_", "g18_", "g22_", "g24_", "g26_", "pq_", "hlg_")


def find_colour(specs: list[oiio.ImageSpec]) -> tuple[int, tuple[int, ...]]:
    """The part and the channels of the main layer: the unnamed one, else one named like a beauty, else the first."""
    candidates = []
    for part, spec in enumerate(specs):
        layers: dict[str, dict[str, int]] = {}
        for index, name in enumerate(spec.channelnames):
            layer, _, component = name.lower().rpartition(".")
            layers.setdefault(layer, {}).setdefault(component, index)
        for layer, components in layers.items():
            if channels := _picture_channels(components):
                last_word = layer.rpartition(".")[2]  # Blender writes ViewLayer.Combined.R
                rank = _MAIN_LAYERS.index(last_word) if last_word in _MAIN_LAYERS else len(_MAIN_LAYERS)
                if len(channels) == 3 or last_word in _MAIN_LAYERS:  # a lone channel of another layer is a matte
                    candidates.append((rank, -len(channels), part, channels))
    if not candidates:
        names = [name for spec in specs for name in spec.channelnames]
        raise FileFault(f"it has no colour layer (RGB or Y) among its channels {', '.join(names[:12])}")
    return min(candidates)[2:]


def _picture_channels(components: dict[str, int]) -> tuple[int, ...]:
    for names in _RGB_NAMES:
        if all(name in components for name in names):
            return tuple(components[name] for name in names)
    grey = [name for name in components if name in ("y", "i", "r", "g", "b")]  # Cineon calls luminance I
    is_vector = "x" in components
    return (components[grey[0]],) if len(grey) == 1 and not is_vector else ()


def colorspace_of(format_name: str, spec: oiio.ImageSpec, is_float: bool) -> Colorspace:
    """Believe only what is in the file: OpenImageIO makes up an oiio:ColorSpace for most formats."""
    if format_name == "openexr":
        interop_id = spec.get_string_attribute("colorInteropID").lower().rpartition(":")[2]
        if interop_id.startswith(_DISPLAY_CURVES):
            return "srgb"
        if not interop_id.startswith("lin") and ("log" in interop_id or "acescc" in interop_id):
            return "log"
    elif format_name == "dpx":
        # "Linear" proves nothing: common encoders write it whatever the picture is.
        transfer = spec.get_string_attribute("dpx:Transfer")
        if transfer.startswith(("ITU-R", "SMPTE 274", "NTSC", "PAL")):
            return "srgb"
        if not is_float or transfer in ("Logarithmic", "Printing density"):
            return "log"
    elif format_name == "cineon":
        return "log"
    elif format_name == "png" and spec.get_string_attribute("oiio:ColorSpace").lower().startswith("lin"):
        return "linear"  # from a gAMA chunk of 1
    return "linear" if is_float else "srgb"
