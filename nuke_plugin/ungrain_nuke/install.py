"""Installing the package into a folder that Nuke reads. This module runs in ungrain's Python, not in Nuke's."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator

from ungrain.atomic import atomic_path
from ungrain.errors import UngrainError
from ungrain_nuke import hook, record

__all__ = ["check", "install", "uninstall"]

_SOURCE = Path(__file__).parent
_PACKAGE = "ungrain_nuke"


def install(folder: Path | None) -> str:
    folder = _chosen(folder)
    menu, package = folder / "menu.py", folder / _PACKAGE
    with _explaining(menu):
        # Every refusal comes before the first write.
        old = _read(menu)
        new = hook.added(old)
        if new != old:
            _require_writable(menu)
        if package.exists() and not _is_ours(package, old):
            raise UngrainError(f"{package}: ungrain did not install this; move it away, or choose another folder")
        modules, earlier = _modules(), _installed_files(package)
        _write(package / record.NAME, record.Record(sys.executable, sorted(modules)).to_json().encode())
        for name, content in modules.items():
            _write(package / name, content)
        _delete(package, earlier - set(modules))
        _edit(menu, old, new)
    searched = any(folder.resolve() == each.resolve() for each in _searched())
    step = "Restart Nuke" if searched else "Add that folder to NUKE_PATH and restart Nuke"
    return f"Installed the Nuke package in {folder}. {step}; Ungrain is then in the Filter menu."


def uninstall(folder: Path | None) -> str:
    folder = _chosen(folder)
    menu, package = folder / "menu.py", folder / _PACKAGE
    with _explaining(menu):
        old = _read(menu)
        new = None if old is None else hook.removed(old)
        if new is None and old is not None and menu.is_symlink():
            new = b""  # the user has made it a link since
        if new != old:
            _require_writable(menu)
        ours = package.exists() and _is_ours(package, old)
        if new == old and not ours:
            return f"The Nuke package is not installed in {folder}."
        files = {*_installed_files(package), *_modules(), record.NAME} if ours else set()
        _edit(menu, old, new)
        if ours:
            _delete(package, files)
            with suppress(OSError):  # the user's own files in it stay
                package.rmdir()
    return f"Removed the Nuke package from {folder}."


def check() -> list[tuple[bool, str]]:
    results = []
    for folder in _searched():
        menu = folder / "menu.py"
        try:
            with _explaining(menu):
                if not _is_installed(folder):
                    continue
                fault = _fault(folder)
        except UngrainError as error:
            fault = str(error)
        command = "ungrain install nuke" + ("" if folder == _chosen(None) else f' --to "{folder}"')
        results.append((False, f"{fault}; to mend it, run: {command}") if fault else (True, f"installed in {folder}"))
    return results


def _is_installed(folder: Path) -> bool:
    with suppress(OSError):  # a folder that cannot be read shows no sign of ungrain
        return (folder / _PACKAGE / record.NAME).exists() or hook.is_mentioned((folder / "menu.py").read_bytes())
    return False


def _fault(folder: Path) -> str:
    menu, package = folder / "menu.py", folder / _PACKAGE
    text = _read(menu)
    if hook.added(text) != text:
        return f"{menu} does not load the package"
    python = record.load(package).python
    if not shutil.which(python):
        return f"{package} uses {python}, which is missing"
    # Another environment's install may rightly be of another version.
    for name, content in _modules().items() if python == sys.executable else ():
        if _read(package / name) != content:
            return f"{package / name} is missing, changed or from another version of ungrain"
    missing = sorted(name for name in _installed_files(package) if not (package / name).is_file())
    return f"{package / missing[0]} is missing" if missing else ""


def _chosen(folder: Path | None) -> Path:
    # Nuke prefers HOME on Windows too, where Python ignores it.
    return (Path(os.environ.get("HOME") or Path.home(), ".nuke") if folder is None else folder).absolute()


def _searched() -> list[Path]:
    entries = filter(None, os.environ.get("NUKE_PATH", "").split(os.pathsep))
    unique: dict[str, Path] = {}
    for folder in map(_chosen, [None, *map(Path, entries)]):
        unique.setdefault(os.path.realpath(folder), folder)
    return list(unique.values())


def _modules() -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in _SOURCE.glob("*.py") if path.stem not in ("install", "hook")}


def _is_ours(package: Path, menu_text: bytes | None) -> bool:
    if (package / "install.py").exists():  # ungrain's own source, or a link to it
        return False
    is_empty = not any(package.iterdir())
    return is_empty or (package / record.NAME).exists() or hook.is_mentioned(menu_text or b"")


def _installed_files(package: Path) -> set[str]:
    try:
        return {name for name in record.load(package).files if Path(name).name == name}
    except record.NewerRecordError:
        raise
    except record.RecordError:
        return set()


def _read(path: Path) -> bytes | None:
    return path.read_bytes() if os.path.lexists(path) else None


def _write(path: Path, content: bytes) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(content)


def _delete(package: Path, names: set[str]) -> None:
    for name in names:
        with suppress(FileNotFoundError):
            (package / name).unlink()
    shutil.rmtree(package / "__pycache__", ignore_errors=True)


def _require_writable(menu: Path) -> None:
    # The mode counts too, since root may write to anything.
    if menu.exists() and not (os.access(menu, os.W_OK) and menu.stat().st_mode & 0o222):
        raise UngrainError(f"{menu}: the file is read-only; make it writable, or choose another folder")


def _edit(menu: Path, old: bytes | None, new: bytes | None) -> None:
    """In place and from the first change on: a rename would lose links, the owner and access lists."""
    if new == old:
        return
    if new is None:
        menu.unlink()
    elif old is None:
        _write(menu, new)
    else:
        start = next((at for at, (was, now) in enumerate(zip(old, new)) if was != now), min(len(old), len(new)))
        try:
            _overwrite(menu, new, start)
        except BaseException:  # a full disk or an interrupt must not leave half a statement
            _overwrite(menu, old, start)
            raise


def _overwrite(path: Path, content: bytes, start: int) -> None:
    with path.open("rb+") as file:
        file.seek(start)
        file.write(content[start:])
        file.truncate()
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _explaining(menu: Path) -> Iterator[None]:
    try:
        yield
    except hook.HookError as error:
        raise UngrainError(f"{menu}: {error}") from error
    except record.RecordError as error:
        raise UngrainError(str(error)) from error
    except OSError as error:
        raise UngrainError(f"{error.filename or menu.parent}: {error.strerror or error}") from error
