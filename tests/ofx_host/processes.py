"""Looking at workers from the outside, through Linux's /proc."""

import contextlib
import fcntl
import os
import sys
import termios
import time
from pathlib import Path


def workers(parent=None):
    """The ids of a process's children that are running the worker."""
    found = set()
    for path in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if (
                int(_stat(path.name)[1]) == (parent or os.getpid())
                and b"ungrain_ofx" in (path / "cmdline").read_bytes()
            ):
                found.add(int(path.name))
    return found


def state(pid):
    """R, S, T, Z and so on; or None once it has been reaped."""
    with contextlib.suppress(OSError):
        return _stat(pid)[0]


def resident_bytes(pid):
    return int(_stat(pid)[21]) * os.sysconf("SC_PAGE_SIZE")


def virtual_bytes(pid):
    return int(_stat(pid)[20])


def unread_bytes(pid, number):
    """How much waits in one of its pipes."""
    pipe = os.open(f"/proc/{pid}/fd/{number}", os.O_RDONLY | os.O_NONBLOCK)
    try:
        return int.from_bytes(fcntl.ioctl(pipe, termios.FIONREAD, bytes(4)), sys.byteorder)
    finally:
        os.close(pipe)


def open_files(pid):
    found = {}
    for path in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(OSError):
            found[int(path.name)] = str(path.readlink())
    return found


def shared_mappings(pid):
    lines = (line.split(maxsplit=5) for line in Path(f"/proc/{pid}/maps").read_text().splitlines())
    return [fields[5] for fields in lines if fields[1] == "rw-s"]


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def _stat(pid):
    return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
