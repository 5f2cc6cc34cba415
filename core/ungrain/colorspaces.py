"""The names of the colour spaces that a plate can be in."""

from ungrain.errors import UsageError

COLORSPACES = ("linear", "srgb", "log")


def parse_colorspace(name: str) -> str:
    if not isinstance(name, str) or name.lower() not in COLORSPACES:
        raise UsageError(f"the colour space must be one of {', '.join(COLORSPACES)}, not {name!r}")
    return name.lower()
