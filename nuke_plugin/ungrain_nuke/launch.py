"""Starting ungrain's own Python from inside Nuke's."""

from __future__ import annotations

import os
import shutil
import subprocess
from pathlib import Path
from typing import IO

import nuke

from ungrain_nuke import record
from ungrain_nuke.dialogs import Refusal

_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "LD_PRELOAD", "DYLD_LIBRARY_PATH", "DYLD_FRAMEWORK_PATH")
_MEND = "Run `ungrain install nuke` again, or set UNGRAIN_PYTHON."


def find_python() -> str:
    try:
        python = os.environ.get("UNGRAIN_PYTHON") or record.load(Path(__file__).parent).python
    except record.RecordError as error:
        raise Refusal(f"{error}. {_MEND}") from error
    if not shutil.which(python):
        raise Refusal(f"ungrain's Python, {python}, is missing. {_MEND}")
    return python


def start(python: str, arguments: list[str], log: IO[bytes]) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [python, "-I", "-m", "ungrain", *arguments],
        env=_environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=log,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _environment() -> dict[str, str]:
    """Without Nuke's Python and libraries, among them a torch of its own. The site's GPU libraries stay."""
    program = Path(os.path.realpath(nuke.EXE_PATH))
    home = next((folder for folder in program.parents if folder.suffix == ".app"), program.parent)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
    for name in _SEARCH_PATHS:
        entries = environment.pop(name, "").split(os.pathsep)
        kept = [entry for entry in entries if entry and not _is_inside(entry, home)]
        if kept:
            environment[name] = os.pathsep.join(kept)
    return environment


def _is_inside(entry: str, folder: Path) -> bool:
    path = Path(os.path.realpath(entry))
    return folder in (path, *path.parents)
