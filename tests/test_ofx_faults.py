"""Whatever goes wrong gives a message and a failed render, and the next render works."""

import os
import resource
import shlex
import signal
import stat
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal

from ofx_host import NUKE, Footage, Host, RenderFailed, install, processes
from ofx_host.processes import eventually
from ofx_host.shots import PREFIX, encoded

pytest_plugins = ["ofx_host.fixtures"]

HELLO = r"printf 'hello\tprotocol=1\n' >&4"
BROKEN_WORKERS = {
    "exits at once": ("exit 7", "exit status 7"),
    "never speaks": ("exec sleep 100", "did not answer"),
    "speaks a later protocol": (r"printf 'hello\tprotocol=2\n' >&4; exec sleep 100", "protocol 2"),
    "speaks nonsense": (r"printf '\377%%s=\t\t=\n' >&4; exec sleep 100", "another protocol"),
    "crashes on a request": (f"{HELLO}; read line <&3; ulimit -c 0; kill -SEGV $$", "signal 11"),
    "hangs on a request": (f"{HELLO}; exec sleep 100", "did not answer"),
    "answers with nonsense": (f"{HELLO}; read line <&3; echo what >&4; exec sleep 100", "protocol"),
    "stops in mid-line": (f"{HELLO}; read line <&3; printf done >&4", "stopped"),
}


def fake_python(folder, script):
    path = folder / "python"
    path.write_text(f"#!/bin/sh\necho $$ > {shlex.quote(str(folder / 'pid'))}\n{script}\n")
    path.chmod(0o755)
    return str(path)


def fails(node, text, frame=1005, **options):
    with pytest.raises(RenderFailed, match=text):
        node.render(frame, **options)


@contextmanager
def limited(pid, kind, most):
    before = resource.prlimit(pid, kind)
    resource.prlimit(pid, kind, (most, before[1]))
    try:
        yield
    finally:
        if processes.state(pid):
            resource.prlimit(pid, kind, before)


@pytest.fixture
def node(host, ofx_shot):
    """On the shared host, whose worker is running."""
    node = host.node(Footage(ofx_shot.clip), NUKE, profile=ofx_shot.stored)
    node.render(1001)
    return node


@pytest.fixture
def worker(node):
    (pid,) = processes.workers()
    return pid


@pytest.fixture
def cold_node(ofx_shot, tmp_path):
    """On a host of its own, which has not started a worker."""
    with Host(install(tmp_path)) as host:
        yield host.node(Footage(ofx_shot.clip), profile=ofx_shot.stored)


def test_the_worker_starts_at_first_use_and_ends_on_unload(ofx_shot, tmp_path, monkeypatch):
    monkeypatch.setenv("UNGRAIN_PYTHON", fake_python(tmp_path, f"{HELLO}; while read line; do echo done; done <&3 >&4"))
    files = processes.open_files(os.getpid())
    with Host(install(tmp_path)) as host:
        node = host.node(Footage(ofx_shot.clip), profile=ofx_shot.stored).set(strength=2)
        node.purge()
        assert not (tmp_path / "pid").exists()
        node.render(1001)
        pid = int((tmp_path / "pid").read_text())
        assert processes.state(pid)
    assert not processes.state(pid)
    assert processes.open_files(os.getpid()) == files


def test_every_failure_to_start_is_reported_and_the_next_render_tries_again(cold_node, ofx_shot, tmp_path, monkeypatch):
    settings = cold_node.host.bundle / "Contents" / "Resources" / "worker.cfg"
    sound = settings.read_text()
    for text, message in (("version=1\npython=/no/100%s/python", "/no/100%s/python"), ("", "worker.cfg")):
        settings.write_text(text)
        fails(cold_node, f"{message}.*ungrain doctor")
    settings.unlink()
    fails(cold_node, "worker.cfg")
    assert "worker.cfg" in cold_node.press("analyse") and cold_node["profile"] == ofx_shot.stored
    settings.write_text(sound)

    with monkeypatch.context() as patch:
        for name, (script, message) in BROKEN_WORKERS.items():
            patch.setenv("UNGRAIN_OFX_TIMEOUT", "1" if message == "did not answer" else "60")
            patch.setenv("UNGRAIN_PYTHON", fake_python(tmp_path, script))
            fails(cold_node, message)
            assert not processes.state((tmp_path / "pid").read_text().strip()), name
        patch.setenv("UNGRAIN_PYTHON", fake_python(tmp_path, f'exec {shlex.quote(sys.executable)} -S "$@"'))
        fails(cold_node, "ungrain doctor")  # a Python without ungrain

    # What Nuke and its launchers leave in the environment.
    (tmp_path / "numpy.py").write_text("raise SystemExit('the wrong numpy')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONHOME", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert_array_equal(cold_node.render(1005), ofx_shot.clean[1005])


def test_only_the_hosts_own_library_folders_are_taken_away(cold_node, tmp_path, monkeypatch):
    program = Path(sys.executable).resolve()
    private = tmp_path / "Nuke" / "bin" / program.name
    private.parent.mkdir(parents=True)
    private.write_bytes(program.read_bytes())
    private.chmod(0o755)
    report = 'printf "error\\ttext=<%s>\\n" "$LD_LIBRARY_PATH$PYTHONHOME" >&4'
    variables = {
        "UNGRAIN_PYTHON": fake_python(tmp_path, report),
        "LD_LIBRARY_PATH": f"{tmp_path}/Nuke/lib:{tmp_path}/cuda:{tmp_path}/Nuke:{tmp_path}/Nuke2",
        "PYTHONHOME": sys.base_prefix,
    }
    with start_host(cold_node.host.bundle, "node.render(1001)", variables, private) as child:
        assert f"<{tmp_path}/cuda:{tmp_path}/Nuke2>" in child.stderr.read()


def test_a_real_worker_that_is_stuck_is_replaced(cold_node, ofx_shot, tmp_path, monkeypatch):
    monkeypatch.setenv("UNGRAIN_OFX_TIMEOUT", "4")
    os.mkfifo(tmp_path / "stalled.json")  # opening it blocks, as on a dead network share
    others = processes.workers()
    cold_node.render(1005)
    (stuck,) = processes.workers() - others
    assert "did not answer" in cold_node.set(profile_file=str(tmp_path / "stalled.json")).press("import_profile")
    assert not processes.state(stuck)
    assert_array_equal(cold_node.render(1005), ofx_shot.clean[1005])


def test_a_hung_worker_can_be_aborted(cold_node, tmp_path, monkeypatch):
    monkeypatch.setenv("UNGRAIN_PYTHON", fake_python(tmp_path, "exec sleep 100"))
    assert cold_node.render(1005, abort=(tmp_path / "pid").exists) is None
    assert not cold_node.messages


def test_without_a_message_suite_the_error_goes_to_the_terminal(ofx_shot, tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("UNGRAIN_PYTHON", "/no/python")
    with Host(install(tmp_path), without_suites=("OfxMessageSuite", "OfxProgressSuite")) as host:
        fails(host.node(Footage(ofx_shot.clip)), "^$")
    assert "/no/python" in capfd.readouterr().err


def test_a_damaged_profile_is_never_passed_over(node, ofx_shot, worker):
    stored, profile = ofx_shot.stored, ofx_shot.profile
    short_code = replace(profile, _statistics=replace(profile._statistics, code=(1.0,)))
    damaged = [stored[:-40], stored[:-41], stored[1:], PREFIX, f"{PREFIX}é", "{}", "%s\t\n%0", "\udcff", "A" * 300_000]
    damaged += ["ungrain2:" + stored.removeprefix(PREFIX), encoded(short_code)]
    damaged += [encoded(replace(profile, weights="other")), encoded(replace(profile, model="other"))]
    for text in damaged:
        fails(node.set(profile=text), "profile")
        assert_array_equal(node.set(profile=stored).render(1005), ofx_shot.clean[1005])
    assert processes.workers() == {worker}


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_a_missing_device_is_reported(node, ofx_shot):
    fails(node.set(device="cuda"), "(?i)cuda")
    assert_array_equal(node.set(device="cpu").render(1005), ofx_shot.clean[1005])


def test_too_little_memory_on_either_side(host, node, ofx_shot, worker):
    large = host.node(Footage(np.tile(ofx_shot.clip[:1], (1, 16, 16, 1))), profile=ofx_shot.stored)
    with limited(os.getpid(), resource.RLIMIT_FSIZE, 2**26):
        fails(large, "memory", 1001)
    assert_array_equal(node.render(1005), ofx_shot.clean[1005])
    for spare in (2**24, 2**27 + 2**26):  # too little to map the frames, and too little to work on them
        node.purge()
        node.render(1005)
        (worker,) = processes.workers()
        with limited(worker, resource.RLIMIT_AS, processes.virtual_bytes(worker) + spare):
            fails(large, "memory", 1001)
        assert_array_equal(node.render(1005), ofx_shot.clean[1005])


def test_killing_the_worker_in_the_middle_of_a_render(node, ofx_shot, worker):
    alive = [worker]

    def kill_once_asked():
        if alive and processes.unread_bytes(worker, 3):
            os.kill(alive.pop(), signal.SIGKILL)

    os.kill(worker, signal.SIGSTOP)  # so that it cannot finish first
    assert eventually(lambda: processes.state(worker) == "T")
    fails(node, "worker stopped", abort=kill_once_asked)
    assert not processes.state(worker)
    assert not processes.shared_mappings(os.getpid())
    assert_array_equal(node.render(1005), ofx_shot.clean[1005])


def test_a_worker_that_died_while_idle_is_replaced_without_a_word(cold_node, tmp_path, monkeypatch):
    monkeypatch.setenv("UNGRAIN_PYTHON", fake_python(tmp_path, f"{HELLO}; read line <&3; echo done >&4"))
    for _ in range(2):
        cold_node.render(1005)
        assert eventually(lambda: processes.state((tmp_path / "pid").read_text().strip()) == "Z")
    assert not cold_node.messages


def start_host(bundle, statement, variables=None, python=sys.executable):
    """A host in a process of its own, with a `node` on large frames."""
    script = f"""
import sys
sys.path[:] = {sys.path!r}
from pathlib import Path
import numpy as np
from ofx_host import Footage, Host
node = Host(Path(sys.argv[1])).node(Footage(np.random.default_rng(0).random((5, 540, 960, 4), np.float32)))
{statement}
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([python, "-c", script, bundle], env=os.environ | (variables or {}), **pipes)


def test_killing_the_host_in_the_middle_of_a_render_leaves_nothing(tmp_path):
    # The child that it forks outlives it and holds the worker's pipes open, as a host's helper process might.
    statement = """
import os, time
node.render(1001)
if not (helper := os.fork()):
    time.sleep(100)
    os._exit(0)
print(helper, flush=True)
while True:
    node.render(1003)
"""
    names = set(Path("/dev/shm").iterdir())
    with start_host(install(tmp_path), statement, {"TMPDIR": str(tmp_path)}) as child:
        helper = int(child.stdout.readline() or pytest.fail(child.stderr.read()))
        try:
            (worker,) = processes.workers(child.pid)
            assert set(processes.shared_mappings(worker)) == {"/memfd:ungrain-frames (deleted)"}
            assert eventually(lambda: processes.state(worker) == "R")
            child.kill()
            assert eventually(lambda: processes.state(worker) in (None, "Z"))
        finally:
            child.kill()
            os.kill(helper, signal.SIGKILL)
    assert not any("ungrain" in path.name for path in set(Path("/dev/shm").iterdir()) - names)
    assert [path.name for path in tmp_path.iterdir() if path.is_file()] == []


def test_the_frames_have_no_name_and_are_for_this_user_only(worker):
    files = processes.open_files(worker)
    assert files[5] == "/memfd:ungrain-frames (deleted)"
    status = Path(f"/proc/{worker}/fd/5").stat()
    assert (stat.S_IMODE(status.st_mode), status.st_uid, status.st_nlink) == (0o600, os.getuid(), 0)
    assert not any(name.startswith("socket:") for number, name in files.items() if number > 2)
    other_child = subprocess.run(["ls", "-l", "/proc/self/fd/"], capture_output=True, text=True, close_fds=False)
    assert "ungrain-frames" not in other_child.stdout and files[3] not in other_child.stdout


def test_500_renders_leave_memory_flat(host, ofx_shot, worker):
    source, random = Footage(ofx_shot.clip), np.random.default_rng(0)
    nodes = [host.node(source, profile=ofx_shot.stored), host.node(source)]

    def render(count):
        for index in range(count):
            frame = int(random.integers(1001, 1010))
            fresh = ofx_shot.clip[frame - 1001] * np.float32(random.uniform(0.99, 1.01))
            source.pictures[frame] = replace(source.pictures[frame], pixels=fresh)
            nodes[index % 5 == 0].set(strength=random.uniform(0.5, 2)).render(frame)
        return [(processes.resident_bytes(pid), len(processes.open_files(pid))) for pid in (os.getpid(), worker)]

    # Keeping even one channel of every frame would add 18 MB.
    for (size, files), (later_size, later_files) in zip(render(50), render(500), strict=True):
        assert later_size - size < 8e6 and later_files == files


def test_purging_gives_back_the_shared_memory(node, ofx_shot, worker):
    node.purge()
    assert Path(f"/proc/{worker}/fd/5").stat().st_size == 0
    assert_array_equal(node.render(1005), ofx_shot.clean[1005])
