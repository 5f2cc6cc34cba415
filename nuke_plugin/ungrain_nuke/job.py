"""One run of `ungrain denoise`, watched from a background thread."""

from __future__ import annotations

import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import nuke

from ungrain_nuke import launch, names
from ungrain_nuke.dialogs import Refusal

POLL_SECONDS = 0.2
SECONDS_TO_STOP = 10.0
_MOST_LINES = 8


class Job:
    def __init__(
        self, python: str, source: Path, output: Path, frames: list[int], options: dict[str, str], profile: bytes | None
    ) -> None:
        self.output = output
        self.cancelled = threading.Event()
        self._python, self._source, self._frames = python, source, frames
        self._options, self._profile = options, profile
        self._process: subprocess.Popen[bytes] | None = None
        self._unsignalled = threading.Lock()

    def run(self) -> str:
        """Blocks until the child has ended. Returns its warnings, and raises its errors."""
        paths = [names.frame_path(self.output, frame) for frame in self._frames]
        earlier = [(path, _stamp(path)) for path in paths]
        # A file and not a pipe, which would stall the child once full.
        with tempfile.TemporaryDirectory(prefix="ungrain-") as scratch, tempfile.TemporaryFile() as log:
            process = self._process = launch.start(self._python, self._arguments(Path(scratch)), log)
            try:
                self._watch(process, earlier)
            finally:
                self._end(process)
            log.seek(0)
            lines = log.read().decode("utf-8", "replace").splitlines()
        if process.returncode and not self.cancelled.is_set():
            # Without a line of ungrain's own it crashed, and the cause is at the end.
            cause = _reported(lines, "error") or "\n".join([*lines[-_MOST_LINES:], f"Exit status {process.returncode}"])
            raise Refusal(cause)
        return _reported(lines, "warning")

    def cancel(self) -> None:
        """Signals the child at once, since the watching thread gets no further turn when Nuke quits."""
        self.cancelled.set()
        self._terminate()

    def _terminate(self) -> None:
        # Only once: a second signal would interrupt the child as it finishes the frame being written.
        if self._process is not None and self._unsignalled.acquire(blocking=False):
            self._process.terminate()

    def _arguments(self, scratch: Path) -> list[str]:
        options = dict(self._options)
        if names.is_sequence(self._source):
            options["frames"] = names.range_text(self._frames)
        if self._profile is not None:
            options["profile"] = str(scratch / "node-profile.json")
            Path(options["profile"]).write_bytes(self._profile)
        flags = [f"--{name}={value}" for name, value in options.items()]
        return ["denoise", *flags, "--", str(self._source), str(self.output)]

    def _watch(self, process: subprocess.Popen[bytes], earlier: list[tuple[Path, object]]) -> None:
        task = nuke.ProgressTask(f"Ungrain: {self._source.name}")
        try:
            done = 0
            while process.poll() is None and not self.cancelled.wait(POLL_SECONDS):
                # Frames appear whole and in order, which tells more than the log's line every ten seconds.
                while done < len(earlier) and _stamp(earlier[done][0]) != earlier[done][1]:
                    done += 1
                task.setMessage(f"{done} of {len(earlier)} frames")
                task.setProgress(min(100 * done // len(earlier), 99))
                if task.isCancelled():
                    self.cancelled.set()
        finally:
            del task  # the only way to close the bar; a traceback would keep it alive

    def _end(self, process: subprocess.Popen[bytes]) -> None:
        self._terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(SECONDS_TO_STOP)
        process.kill()
        process.wait()


def _stamp(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _reported(lines: list[str], kind: str) -> str:
    found = [line.partition(f"ungrain: {kind}: ")[2] for line in lines if f"ungrain: {kind}: " in line]
    more = [f"... and {len(found) - _MOST_LINES} more"] if len(found) > _MOST_LINES else []
    return "\n".join(found[:_MOST_LINES] + more)
