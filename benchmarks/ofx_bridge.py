"""What the OpenFX bridge costs, measured through the test host.

Only the Render action is timed, and the host's frames are ready in memory. The exit status is 1 if a target is missed.
"""

import argparse
import math
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import Any

import ungrain
from ungrain.benchmark import Case, _made_up_shot

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from ofx_host import Footage, Host, Picture, Quirks, install
from ofx_host.clips import Memory

CASES = ("stored", "automatic", "cold")
FRAMES = 12
PLAYED, UNTIMED, APART = range(2, 10), 1, (2, 7)
"""The frames of a playback, how many of them only warm it up, and frames that share no neighbour."""
MOST_OVERHEAD, LEAST_SPEED_UP = 0.15, 2.0
PAUSE = 0.02
"""Seconds before each timing, for the other process's threads to stop spinning."""

Pairs = list[tuple[float, float]]
"""Two timings taken back to back, so that a drift in the machine's speed cancels in their ratio."""


class Shot:
    """The same frames as RGB arrays, and as RGBA in the host's memory."""

    def __init__(self, host: Host, width: int, height: int) -> None:
        case = Case(width, height, FRAMES, runs=1, model="", device="", threads=None)
        self.rgb = [noisy for _, noisy in _made_up_shot(case)]
        # Rows from the top, so that a session can read the very same memory.
        quirks = Quirks(top_down=True)
        images = {number: Memory(Picture(frame), quirks) for number, frame in enumerate(self.rgb)}
        self.rgba = [image.pixels for image in images.values()]
        self.node: Any = host.node(Footage(self.rgba, first=0), quirks)
        output = self.node.blank_output(images[0].bounds)
        self.node.checks_memory = False
        self.node.fetch, self.node.blank_output = (lambda frame, _: images.get(frame)), (lambda _: output)

    def renew(self) -> None:
        """The worker caches by content, so each case needs pixels that it has not seen."""
        for frame in self.rgb + self.rgba:
            frame += 0.01

    def render(self, frame: int, strength: float = 1.0) -> float:
        time.sleep(PAUSE)
        self.node.set(strength=strength).render(frame)
        return float(self.node.seconds)


def denoise(session: ungrain.Session, frame: int) -> float:
    time.sleep(PAUSE)
    start = time.perf_counter()
    session.denoise(frame)
    return time.perf_counter() - start


def measure(shot: Shot, cases: list[str]) -> dict[str, Pairs]:
    pairs: dict[str, Pairs] = defaultdict(list)
    profile = ungrain.analyze(shot.rgb)
    shot.node.set(profile=profile.to_json()).render(FRAMES - 1)  # starts the worker
    for case in cases:
        shot.renew()
        shot.node.set(profile="" if case == "automatic" else profile.to_json())
        if case == "cold":
            for _ in range(2):
                pairs[case] += [(shot.render(frame), shot.render(frame, strength=1.2)) for frame in APART]
                shot.renew()
            continue
        sessions = {case: ungrain.Session(shot.rgba, profile=profile)}
        if case == "stored":
            sessions["rgb"] = ungrain.Session(shot.rgb, profile=profile)
        for frame in PLAYED:
            first, again = shot.render(frame), shot.render(frame, strength=1.2)
            others = {f"{case} knob": again} | {name: denoise(session, frame) for name, session in sessions.items()}
            for name, seconds in others.items():
                pairs[name] += [(first, seconds)] if frame in PLAYED[UNTIMED:] else []
    return pairs


def report(pairs: dict[str, Pairs]) -> bool:
    """Prints medians, and gives whether the targets are met."""
    rows = (
        ("stored", "bridge / Session.denoise, stored profile", 0, 1 + MOST_OVERHEAD),
        ("automatic", "bridge / Session.denoise, automatic profile", 0, math.inf),
        ("rgb", "stored profile, the session without alpha", 0, math.inf),
        ("cold", "first render / knob change, cold", LEAST_SPEED_UP, math.inf),
        ("stored knob", "first render / knob change, in playback", LEAST_SPEED_UP, math.inf),
        ("automatic knob", "the same, automatic profile", 0, math.inf),
    )
    are_met = True
    for case, label, least, most in (row for row in rows if row[0] in pairs):
        above, below = (1000 * median(seconds) for seconds in zip(*pairs[case], strict=True))
        ratio = median(first / second for first, second in pairs[case])
        target = f"  target: at least {least:g}" if least else f"  target: at most {most:g}" if most < math.inf else ""
        print(f"{label:45}{above:5.0f} ms /{below:5.0f} ms  ratio {ratio:.2f}{target}")
        are_met &= least <= ratio <= most
    return are_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", default="1920x1080")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()
    width, height = map(int, options.size.split("x"))
    with tempfile.TemporaryDirectory() as folder, Host(install(Path(folder))) as host:
        return int(not report(measure(Shot(host, width, height), options.rounds * options.cases)))


if __name__ == "__main__":
    sys.exit(main())
