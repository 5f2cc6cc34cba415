"""Progress on standard error: a bar in a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

SECONDS_BETWEEN_LINES = 10


class Bar:
    def __init__(self, display: Progress, label: str, total: int, done: int) -> None:
        self._display, self._label, self._total, self._done = display, label, total, done
        self._task = display.add_task(label, total=total, completed=done)
        self._last_line = time.monotonic()

    def advance(self) -> None:
        self._done += 1
        self._display.advance(self._task)
        if self._display.disable and time.monotonic() - self._last_line > SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            self.say(f"{self._label} {self._done}/{self._total}")

    def say(self, line: str) -> None:
        print(line, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str, total: int, done: int = 0) -> Iterator[Bar]:
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    display = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    if display.disable:
        yield Bar(display, label, total, done)
        return
    with display:
        yield Bar(display, label, total, done)
