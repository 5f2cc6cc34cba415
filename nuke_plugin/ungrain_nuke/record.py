"""`install.json`, which the installer leaves beside these modules."""

from __future__ import annotations

import json
from pathlib import Path
from typing import NamedTuple

NAME, VERSION = "install.json", 1


class RecordError(Exception):
    """The record is missing or damaged."""


class NewerRecordError(RecordError):
    """A later ungrain wrote the record."""


class Record(NamedTuple):
    python: str
    files: list[str]

    def to_json(self) -> str:
        return json.dumps({"version": VERSION, **self._asdict()}, indent=2) + "\n"


def load(package: Path) -> Record:
    path = package / NAME
    try:
        content = json.loads(path.read_bytes())  # from bytes, so that a BOM or UTF-16 is recognised
        if content["version"] > VERSION:
            raise NewerRecordError(f"{path} was written by a newer ungrain")
        python, files = content["python"], content["files"]
    except OSError as error:
        raise RecordError(f"{path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise RecordError(f"{path} is damaged") from error
    if not (isinstance(python, str) and isinstance(files, list) and all(isinstance(name, str) for name in files)):
        raise RecordError(f"{path} is damaged")
    return Record(python, files)
