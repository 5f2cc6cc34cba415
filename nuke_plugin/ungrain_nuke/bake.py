"""The Bake command: denoise a Read's files in the background, and bring the result back as a Read."""

from __future__ import annotations

import atexit
import threading
from pathlib import Path

import nuke

from ungrain_nuke import launch, names, reads, settings
from ungrain_nuke.dialogs import Refusal, confirm, tell
from ungrain_nuke.job import Job

_running: list[Job] = []


def bake_selected() -> None:
    try:
        _start()
    except (Refusal, OSError) as error:
        tell(str(error))


def _start() -> None:
    chosen = settings.of_selection()
    python = launch.find_python()
    source = reads.source_of(chosen.read)
    frames = reads.frames_of(chosen.read, source)
    if chosen.differences and not confirm("\n\n".join(["The bake differs from the node. Go on?", *chosen.differences])):
        return
    output = _choose_output(source, frames)
    if output is not None:
        job = Job(python, source, output, frames, chosen.options, chosen.profile)
        thread = threading.Thread(target=_work, args=(job, reads.ReadCopy(chosen.read, source)), name="ungrain-bake")
        thread.daemon = True
        _running.append(job)
        thread.start()


def _choose_output(source: Path, frames: list[int]) -> Path | None:
    answer = nuke.getFilename("Ungrain: bake to", default=names.suggested_output(source).as_posix(), type="save")
    if not answer:
        return None
    output = reads.absolute(answer)
    if output.is_dir() or answer.endswith("/"):
        output /= names.suggested_output(source).name
    if output.resolve() == source.resolve():
        raise Refusal(f"{output} is the plate itself. Choose another name.")
    if names.is_sequence(output) != names.is_sequence(source):
        needs = "needs a" if names.is_sequence(source) else "is a single image's, so it takes no"
        raise Refusal(f"{output}: the name {needs} frame token such as ####.")
    if any(job.output == output for job in _running):
        raise Refusal(f"Another bake is writing {output}.")
    existing = names.frames_on_disk(output, frames)
    if existing and not confirm(f"Replace {len(existing)} existing frame(s) of {output}?"):
        return None
    return output


def _work(job: Job, copy: reads.ReadCopy) -> None:
    try:
        succeeded, report = True, job.run()
    except Exception as error:  # whatever ends a thread is otherwise seen by nobody
        succeeded, report = False, str(error)
    nuke.executeInMainThread(_finish, (job, copy, succeeded, report))


def _finish(job: Job, copy: reads.ReadCopy, succeeded: bool, report: str) -> None:
    _running.remove(job)
    if job.cancelled.is_set():
        return
    if not succeeded:
        tell(f"The bake to {job.output} failed.\n\n{report}")
        return
    try:
        copy.create(job.output)
    except Exception as error:  # such as a studio's callback that rejects the node
        report = f"Its Read could not be set up: {error}\n{report}"
    if report:
        tell(f"Baked {job.output}, with warnings.\n\n{report}")


def _cancel_all() -> None:
    for job in _running:
        job.cancel()


# A result must not land in the next script, nor a child outlive Nuke.
nuke.addOnScriptClose(_cancel_all)
atexit.register(_cancel_all)
