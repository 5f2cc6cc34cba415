"""Compile the plug-in with Zig, which links the C++ runtime statically and can aim at an old glibc or another system.

build_plugin.py OUTPUT [TARGET]
"""

import platform
import subprocess
import sys
from pathlib import Path

SOURCES = Path(__file__).with_name("src")
SYSTEMS = {"Linux": "linux-gnu.2.28", "Windows": "windows-gnu", "Darwin": "macos"}


def native_target() -> str:
    machine = "aarch64" if platform.machine().lower() in ("arm64", "aarch64") else "x86_64"
    return f"{machine}-{SYSTEMS[platform.system()]}"


def build(output: Path, target: str) -> int:
    other_platform = "platform_posix.cpp" if "windows" in target else "platform_windows.cpp"
    command = [sys.executable, "-m", "ziglang", "c++", "-target", target, "-std=c++17", "-O2", "-s", "-shared", "-fPIC"]
    command += ["-fvisibility=hidden", "-Wall", "-Wextra", "-Werror", "-Wno-nullability-completeness"]
    if "linux" in target:
        # nodelete: the C++ runtime inside leaves thread destructors behind, which must stay callable.
        command += [f"-Wl,--version-script={SOURCES / 'exports.map'}", "-Wl,-z,nodelete"]
    sources = [str(path) for path in sorted(SOURCES.glob("*.cpp")) if path.name != other_platform]
    output.parent.mkdir(parents=True, exist_ok=True)
    # Zig's own libraries warn at length when they are first built, so the output is shown only on failure.
    done = subprocess.run([*command, *sources, "-o", str(output)], capture_output=True, check=False)
    if done.returncode:
        sys.stderr.buffer.write(done.stdout + done.stderr)
    return done.returncode


if __name__ == "__main__":
    sys.exit(build(Path(sys.argv[1]), sys.argv[2] if sys.argv[2:] else native_target()))
