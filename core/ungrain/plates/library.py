"""OpenImageIO's process-wide settings, and its failures as exceptions."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import OpenImageIO as oiio

from ungrain.errors import PlateError, UsageError

oiio.attribute("imageinput:strict", 1)  # otherwise a damaged file is patched up and passes for whole
oiio.attribute("oiio:print_uncaught_errors", 0)

READABLE_EXTENSIONS = frozenset(
    f".{extension}"
    for entry in oiio.get_string_attribute("extension_list").split(";")
    for extension in entry.partition(":")[2].split(",")
)


class FileFault(Exception):
    """What is wrong with a file, before `blaming` adds its name."""


def set_threads(count: int) -> None:
    """Size OpenImageIO's and OpenEXR's thread pools. With 1, all work happens in the calling thread."""
    if count < 1:
        raise UsageError(f"the number of threads must be at least 1, not {count}")
    oiio.attribute("threads", count)
    oiio.attribute("exr_threads", count if count > 1 else -1)  # -1 is no pool; 0 would be every core


def require(succeeded: object, reporter: Any = oiio) -> None:
    """Raise the error that `reporter` (a reader, a writer or the library) keeps to itself when a call fails."""
    if not succeeded:
        raise FileFault(reporter.geterror() or "OpenImageIO gave no reason")


@contextmanager
def blaming(path: Path, action: str) -> Iterator[None]:
    """Turn whatever goes wrong with a file into a one-line PlateError."""
    try:
        str(path).encode()  # OpenImageIO takes UTF-8 names only
        yield
    except (FileFault, OSError, MemoryError, UnicodeError) as error:
        if isinstance(error, MemoryError):
            cause = "not enough memory"
        elif isinstance(error, UnicodeError):
            cause = "its name or header holds text that is not UTF-8"
        else:
            cause = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0]
        message = f"{path}: cannot {action}: {cause}"
        raise PlateError("".join(letter if letter.isprintable() else "?" for letter in message)) from error
