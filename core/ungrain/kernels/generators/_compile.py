"""The compiler that CMakeLists.txt runs: `describe`, `runtime OBJECT` or `generator NAME INSTRUCTION_SET OBJECT`."""

import importlib
import sys
from pathlib import Path
from types import ModuleType

import halide as hl

PACKAGE = Path(__file__).resolve().parents[2]
FEATURES = {
    hl.TargetArch.X86: {
        "avx512": "-sse41-avx-f16c-fma-avx2-avx512-avx512_skylake",
        "avx2": "-sse41-avx-f16c-fma-avx2",
        "sse41": "-sse41",
    },
    hl.TargetArch.ARM: {"neon": ""},
}
"""Halide's features for each instruction set, best first."""


def targets() -> dict[str, hl.Target]:
    host = hl.get_host_target()
    platform = "-".join(str(host).split("-")[:3])
    return {name: hl.Target(platform + features) for name, features in FEATURES[host.arch].items()}


def describe() -> None:
    """Print a CMake list: Halide's headers, this machine's best instruction set, then all of them."""
    host = set(str(hl.get_host_target()).split("-"))
    best = next(name for name, target in targets().items() if set(str(target).split("-")) <= host)
    print(Path(hl.install_dir(), "include").as_posix(), best, *targets(), sep=";")


def runtime(output: str) -> None:
    hl.compile_standalone_runtime(output, list(targets().values())[-1])


def generator(name: str, instruction_set: str, output: str) -> None:
    """Compile a generator's `PIPELINES` into one object file."""
    _skip_package_initialisers()
    target = targets()[instruction_set]
    for feature in (hl.TargetFeature.NoRuntime, hl.TargetFeature.NoBoundsQuery, hl.TargetFeature.UserContext):
        target = target.with_feature(feature)
    modules = []
    for define in importlib.import_module(f"ungrain.kernels.generators.{name}").PIPELINES:
        inputs, outputs = define(target)
        symbol = f"ungrain_{define.__name__}_{instruction_set}"
        modules.append(hl.Pipeline(outputs).compile_to_module(inputs, symbol, target))
    hl.link_modules(name, modules).compile({hl.OutputFileType.object: output})


def _skip_package_initialisers() -> None:
    """Let generators import ungrain's plain modules by path, without the `__init__` files that need torch."""
    for folder in {path.parent for path in PACKAGE.rglob("*.py")}:
        package = ModuleType(".".join(folder.relative_to(PACKAGE.parent).parts))
        package.__path__ = [str(folder)]
        sys.modules[package.__name__] = package
    # An editable install redirects imports to its own checkout, which may not be this one.
    sys.meta_path[:] = [finder for finder in sys.meta_path if "editable" not in finder.__module__]


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["describe"]:
            describe()
        case ["runtime", output]:
            runtime(output)
        case ["generator", name, instruction_set, output]:
            generator(name, instruction_set, output)
        case _:
            sys.exit(__doc__)
