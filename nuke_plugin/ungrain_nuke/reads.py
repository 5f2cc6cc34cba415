"""The file behind a Read, and a new Read that is set up like it."""

from __future__ import annotations

from pathlib import Path

import nuke

from ungrain_nuke import names
from ungrain_nuke.colour import colorspace_name
from ungrain_nuke.dialogs import Refusal

_MOVIES = (".mov", ".mp4", ".m4v", ".mxf", ".avi", ".mkv", ".webm", ".r3d", ".braw")
_SETTINGS = ("format", "before", "after", "frame_mode", "frame", "on_error", "premultiplied", "raw", "auto_alpha")


def source_of(read: nuke.Node) -> Path:
    if nuke.root().proxy() and read["proxy"].value():
        raise Refusal(f"Turn proxy mode off first: in it, {read.name()} names its proxy files.")
    name = nuke.filename(read)
    if not name:
        raise Refusal(f"{read.name()} has no file.")
    if Path(name).suffix.lower() in _MOVIES:
        raise Refusal(f"{read.name()} reads a movie. Write it out as an image sequence, and bake that.")
    if "%v" in name.lower():
        raise Refusal(f"{read.name()} reads several views. Bake each view from a Read of its own.")
    return absolute(name)


def absolute(name: str) -> Path:
    project = nuke.root()["project_directory"]
    folder = project.getEvaluatedValue() if isinstance(project, nuke.File_Knob) else None
    return Path(folder or "", name).absolute()


def frames_of(read: nuke.Node, source: Path) -> list[int]:
    """In the files' own numbers, which `first` and `last` hold whatever the Read's offset."""
    first, last = int(read["first"].value()), int(read["last"].value())
    wanted = list(range(first, last + 1)) if names.is_sequence(source) else [first]
    found = names.frames_on_disk(source, wanted)
    if not found:
        raise Refusal(f"{source}: no file for any frame from {first} to {last}.")
    if len(found) < len(wanted) and read["on_error"].value() == "error":
        missing = names.frame_path(source, min(set(wanted) - set(found)))
        raise Refusal(f'{missing} is missing. To bake around gaps, change "missing frames" on {read.name()}.')
    return found


class ReadCopy:
    """Holds values and no node, since the Read may be changed or deleted during a bake."""

    def __init__(self, read: nuke.Node, source: Path) -> None:
        self._settings = {name: read[name].toScript() for name in _SETTINGS}
        self._range = int(read["first"].value()), int(read["last"].value())
        self._colorspace = colorspace_name(read)
        self._by_default = str(read["colorspace"].value()).startswith("default")
        self._suffix = source.suffix.lower()
        self._group = read.fullName().rpartition(".")[0]
        self._place = read.xpos() + 110, read.ypos()

    def create(self, path: Path) -> None:
        found = nuke.toNode(f"root.{self._group}") if self._group else None
        group = found if isinstance(found, nuke.Group) else nuke.root()
        group.begin()
        try:
            read = nuke.nodes.Read()
        finally:
            group.end()
        # Not fromUserText or Read(file=...): those parse the name.
        read["file"].setValue(names.knob_text(path))
        for name, frame in zip(("first", "last", "origfirst", "origlast"), self._range * 2):
            read[name].setValue(frame)
        for name, script in self._settings.items():
            if script:
                read[name].fromScript(script)
        # Another file type has another default, though the values in the file are encoded as before.
        if not self._by_default or path.suffix.lower() != self._suffix:
            read["colorspace"].setValue(self._colorspace)
        read.setXYpos(*self._place)
