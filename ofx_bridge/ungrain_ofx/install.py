"""`ungrain install ofx`, its undoing, and what `ungrain doctor` says about it."""

import os
import platform
import plistlib
import shlex
import shutil
import subprocess
import sys
from importlib import resources
from pathlib import Path

from ungrain.atomic import atomic_path
from ungrain.errors import UngrainError
from ungrain_ofx.protocol import VERSION

BINARY, BUNDLE = "ungrain.ofx", "ungrain.ofx.bundle"
SETTINGS = Path("Contents/Resources/worker.cfg")
PATIENCE = 120

if sys.platform == "win32":
    ARCHITECTURE = "Win64"
    STANDARD_FOLDER = Path(os.environ.get("COMMONPROGRAMFILES", r"C:\Program Files\Common Files"), "OFX", "Plugins")
elif sys.platform == "darwin":
    ARCHITECTURE, STANDARD_FOLDER = "MacOS", Path("/Library/OFX/Plugins")
else:
    ARCHITECTURE, STANDARD_FOLDER = f"Linux-{platform.machine().replace('_', '-')}", Path("/usr/OFX/Plugins")


def install(folder: Path | None) -> str:
    bundle = (folder or STANDARD_FOLDER).absolute() / BUNDLE
    # Not resolved: a virtual environment's python is a link to one that lacks its packages.
    files = {
        SETTINGS: f"version=1\npython={sys.executable}\n".encode(errors="surrogateescape"),
        Path("Contents", ARCHITECTURE, BINARY): _packaged_binary(),
    }
    if sys.platform == "darwin":
        details = {"CFBundleExecutable": BINARY, "CFBundleIdentifier": "org.ungrain.Denoise"}
        files[Path("Contents/Info.plist")] = plistlib.dumps(details | {"CFBundlePackageType": "BNDL"})
    try:
        for name, content in files.items():
            _make_public_folder((bundle / name).parent)
            # Replaced, not rewritten, so that a running host keeps the binary that it has loaded.
            with atomic_path(bundle / name) as partial:
                partial.write_bytes(content)
                partial.chmod(0o755 if name.name == BINARY else 0o644)
    except OSError as error:
        advice = "run it as an administrator, or give --to a folder of yours and list that in OFX_PLUGIN_PATH"
        raise UngrainError(f"{bundle}: cannot install: {error.strerror}; {advice}") from error
    is_found = any(bundle.resolve().is_relative_to(searched.resolve()) for searched in _searched_folders())
    step = "Restart the host." if is_found else f"Add {bundle.parent} to OFX_PLUGIN_PATH, then restart the host."
    return f"Installed {bundle}. {step}"


def uninstall(folder: Path | None) -> str:
    bundle = (folder or STANDARD_FOLDER).absolute() / BUNDLE
    if not os.path.lexists(bundle):
        return f"{bundle} is not installed."
    try:
        bundle.unlink() if bundle.is_symlink() else shutil.rmtree(bundle)
    except OSError as error:
        raise UngrainError(f"{bundle}: cannot remove it: {error.strerror}") from error
    return f"Removed {bundle}."


def check() -> list[tuple[bool, str]]:
    """For each bundle that a host would find: whether it works, and a line about it."""
    bundles = dict.fromkeys(bundle.resolve() for folder in _searched_folders() for bundle in folder.rglob(BUNDLE))
    lines = []
    for bundle in bundles:
        fault = _fault(bundle)
        folder = f'"{bundle.parent}"' if sys.platform == "win32" else shlex.quote(str(bundle.parent))
        mend = f"mend it with: ungrain install ofx --to {folder}"
        lines.append((not fault, f"{bundle}: {fault}; {mend}" if fault else f"{bundle} works"))
    return lines


def _make_public_folder(folder: Path) -> None:
    """An administrator's umask must not hide the plug-in from the artists. Folders that exist are left as they are."""
    for each in (*reversed(folder.parents), folder):
        if not each.is_dir():
            each.mkdir(exist_ok=True)
            each.chmod(each.stat().st_mode | 0o755)


def _searched_folders() -> list[Path]:
    listed = os.environ.get("OFX_PLUGIN_PATH", "")
    entries = (listed.replace(";", ":") if sys.platform == "darwin" else listed).split(os.pathsep)
    return [*(Path(entry) for entry in entries if entry), STANDARD_FOLDER]


def _packaged_binary() -> bytes:
    # An editable install keeps it apart from the sources, and `make ofx` puts a newer one among them.
    places = [Path(folder, BINARY) for folder in sys.modules["ungrain_ofx"].__path__]
    places.append(Path(str(resources.files("ungrain_ofx") / BINARY)))
    built = [path for path in places if path.is_file()]
    if not built:
        raise UngrainError("this ungrain was built without its OpenFX plug-in; install ungrain again")
    return max(built, key=lambda path: path.stat().st_mtime).read_bytes()


def _fault(bundle: Path) -> str | None:
    try:
        if (bundle / "Contents" / ARCHITECTURE / BINARY).read_bytes() != _packaged_binary():
            return "its binary is damaged, or from another build of ungrain"
        lines = (bundle / SETTINGS).read_text("utf-8-sig", "surrogateescape").splitlines()
    except OSError as error:
        return f"cannot read {error.filename}: {error.strerror}"
    except UngrainError as error:
        return str(error)
    settings = {name.strip(): value.strip() for name, _, value in (line.partition("=") for line in reversed(lines))}
    if chosen := os.environ.get("UNGRAIN_PYTHON"):
        fault = _worker_fault(chosen)
        return fault and f"{fault} (UNGRAIN_PYTHON names it: correct or unset that first)"
    if settings.get("version") != "1" or not settings.get("python"):
        return f"its {SETTINGS.name} is damaged"
    return _worker_fault(settings["python"])


def _worker_fault(python: str) -> str | None:
    probe = "import ungrain_ofx.service, ungrain_ofx.protocol as protocol; print(protocol.VERSION)"
    try:
        done = subprocess.run([python, "-I", "-c", probe], capture_output=True, timeout=PATIENCE, check=False)
    except OSError as error:
        return f"cannot start {python}: {error.strerror}"
    except subprocess.TimeoutExpired:
        return f"{python} did not answer in {PATIENCE} seconds"
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or f"exit status {done.returncode}"
        return f"{python} cannot run the worker: {cause}"
    if done.stdout.split()[-1:] != [VERSION.encode()]:
        return f"the worker in {python} speaks another protocol"
    return None
