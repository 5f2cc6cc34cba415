"""The binary as shipped, `ungrain install ofx`, and what `ungrain doctor` makes of an install."""

import os
import re
import shlex
import subprocess
import sys

import pytest

from ofx_host import install
from ofx_host.host import binary_in

GLIBC = {"libc", "libm", "libdl", "libpthread", "librt", "ld-linux-x86-64"}


def readelf(bundle, flag):
    return subprocess.run(["readelf", "-W", flag, binary_in(bundle)], capture_output=True, text=True, check=True).stdout


def settings_in(bundle):
    return bundle / "Contents" / "Resources" / "worker.cfg"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_binary_exports_only_the_entry_points(tmp_path):
    rows = [line.split() for line in readelf(install(tmp_path), "--dyn-syms").splitlines() if re.match(r" *\d+:", line)]
    assert {row[7] for row in rows if row[6] != "UND"} == {"OfxGetNumberOfPlugins", "OfxGetPlugin"}


def test_the_binary_needs_only_an_old_glibc(tmp_path):
    bundle = install(tmp_path)
    dynamic = readelf(bundle, "--dynamic")
    assert {"libc"} <= set(re.findall(r"\(NEEDED\).*\[(.+)\.so", dynamic)) <= GLIBC
    assert "RPATH" not in dynamic and "RUNPATH" not in dynamic
    versions = re.findall(r"Name: (\w+?)_(\S+)", readelf(bundle, "--version-info"))
    assert {library for library, _ in versions} == {"GLIBC"}
    assert max(tuple(map(int, number.split("."))) for _, number in versions) <= (2, 28)


@pytest.mark.parametrize("name", ["plain", "two words/and deeper", "Jürgen's [#1] = 100% $HOME", "-n"])
def test_install_repeat_and_uninstall(run, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    bundle, other = tmp_path / name / "ungrain.ofx.bundle", tmp_path / name / "Other.ofx.bundle" / "keep"
    done = run("install", "ofx", f"--to={name}")
    assert done.status == 0 and str(bundle) in done.out and "OFX_PLUGIN_PATH" in done.out
    installed = contents(tmp_path)
    assert set(installed) == {binary_in(bundle), settings_in(bundle)}
    assert settings_in(bundle).read_text().splitlines() == ["version=1", f"python={sys.executable}"]

    with binary_in(bundle).open("rb") as loaded:
        settings_in(bundle).write_text("damaged")
        assert run("install", "ofx", f"--to={name}").status == 0
        assert os.fstat(loaded.fileno()).st_nlink == 0, "rewriting the file would crash a running host"
    assert contents(tmp_path) == installed

    other.parent.mkdir()
    other.touch()
    for _ in range(2):
        assert run("install", "ofx", f"--to={name}", "--uninstall").status == 0
        assert list(contents(tmp_path)) == [other] and not bundle.exists()


def test_other_users_can_load_what_a_careful_administrator_installs(tmp_path):
    before = os.umask(0o077)
    try:
        install(tmp_path / "OFX" / "Plugins")
    finally:
        os.umask(before)
    for path in tmp_path.rglob("*"):
        assert path.stat().st_mode & 0o007 == (0o004 if path.suffix == ".cfg" else 0o005), path


def test_a_folder_that_cannot_be_made_is_one_line(run, tmp_path):
    (tmp_path / "file").touch()
    done = run("install", "ofx", "--to", tmp_path / "file" / "inside")
    assert done.status == 1 and "--to" in done.err and done.err.count("\n") == 1


def test_doctor_finds_each_kind_of_broken_install_and_its_advice_mends_it(run, tmp_path, monkeypatch):
    def use_python(bundle, script):
        (bundle / "python").write_text(f"#!/bin/sh\n{script}\n")
        (bundle / "python").chmod(0o755)
        settings_in(bundle).write_text(f"version=1\npython={bundle / 'python'}\n")

    damages = {
        "cannot read.*ungrain.ofx:": lambda bundle: binary_in(bundle).unlink(),
        "binary is damaged": lambda bundle: binary_in(bundle).write_bytes(binary_in(bundle).read_bytes()[:-1]),
        "cannot read.*worker.cfg": lambda bundle: settings_in(bundle).unlink(),
        "worker.cfg is damaged": lambda bundle: settings_in(bundle).write_bytes(b"\xff\x00version=2"),
        "cannot start /gone": lambda bundle: settings_in(bundle).write_text("version=1\npython=/gone/python"),
        "No module named": lambda bundle: use_python(bundle, f'exec {shlex.quote(sys.executable)} -S "$@"'),
        "another protocol": lambda bundle: use_python(bundle, "echo 2"),
    }
    bundles = {sign: install(tmp_path / "studio" / f"Jürgen's $HOME {index}") for index, sign in enumerate(damages)}
    for sign, damage in damages.items():
        damage(bundles[sign])
    monkeypatch.setenv("OFX_PLUGIN_PATH", f"{tmp_path / 'absent'}::{tmp_path / 'studio'}")
    done = run("doctor")
    assert done.status == 1
    for sign, bundle in bundles.items():
        (line,) = (line for line in done.out.splitlines() if str(bundle) in line)
        assert re.search(f"BROKEN.*{sign}", line)
        command = "printf '%s\\n' " + line.partition("mend it with: ungrain ")[2]
        assert run(*subprocess.check_output(["sh", "-c", command], text=True).splitlines()).status == 0
    mended = [(binary_in(bundle).read_bytes(), settings_in(bundle).read_bytes()) for bundle in bundles.values()]
    assert len(set(mended)) == 1

    monkeypatch.setenv("OFX_PLUGIN_PATH", str(bundle.parent))
    done = run("doctor")
    assert done.status == 0 and f"{bundle} works" in done.out
    monkeypatch.setenv("UNGRAIN_PYTHON", "/gone/python")
    done = run("doctor")
    assert done.status == 1 and "UNGRAIN_PYTHON" in done.out
