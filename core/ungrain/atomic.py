"""Files that appear under their final name only when they are complete."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a hidden name beside `target`; rename it on success and remove it on failure."""
    target.parent.mkdir(parents=True, exist_ok=True)
    # No image extension and no frame number, so that nothing takes a left-over for a frame.
    partial = target.with_name(f".ungrain-{uuid.uuid4().hex}.partial")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()
