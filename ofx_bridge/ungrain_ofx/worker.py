"""The worker's process: its pipes, its heartbeat and its end. The plug-in starts it with three inherited handles."""

import os
import queue
import signal
import sys
import threading
import time
import traceback
from typing import BinaryIO

from ungrain.process import tune_process
from ungrain_ofx.protocol import VERSION, Message

BEAT_SECONDS = 0.25
LEAST_WORK = 0.005
"""CPU seconds between beats. A worker that uses less is stuck, and its silence tells the plug-in so."""


class Replies:
    def __init__(self, pipe: BinaryIO) -> None:
        self._pipe, self._lock = pipe, threading.Lock()
        self.owed = True

    def send(self, message: Message) -> None:
        with self._lock:
            if message.kind == "busy" and not self.owed:
                return
            self.owed = message.kind == "busy"
            try:
                self._pipe.write(message.encode())
                self._pipe.flush()
            except OSError:
                os._exit(0)


def _listen(pipe: BinaryIO, requests: queue.SimpleQueue[bytes]) -> None:
    """In its own thread, so that the host's end is noticed in the middle of a render too."""
    for line in pipe:
        requests.put(line)
    os._exit(0)


def _beat(replies: Replies, parent: int) -> None:
    worked = time.process_time()
    # A fork of the host can hold the pipes open after the host has gone.
    while os.getppid() == parent:
        time.sleep(BEAT_SECONDS)
        worked, before = time.process_time(), worked
        if worked - before > LEAST_WORK:
            replies.send(Message("busy"))
    os._exit(0)


def _adopt(handles: list[int]) -> list[int]:
    if sys.platform == "win32":
        import msvcrt

        return [msvcrt.open_osfhandle(handle, 0) for handle in handles]
    # The host's other files, such as a licence server's socket, are none of the worker's business.
    os.closerange(max(handles) + 1, 2**16)
    return handles


def _failure(kind: str, error: BaseException) -> Message:
    return Message(kind, {"text": f"the worker failed: {type(error).__name__}: {' '.join(str(error).split())}"})


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C in a terminal is for the host to handle
    tune_process()
    request_pipe, reply_pipe, memory = _adopt([int(word) for word in sys.argv[1:4]])
    replies = Replies(os.fdopen(reply_pipe, "wb"))
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(os.fdopen(request_pipe, "rb"), requests), daemon=True).start()
    threading.Thread(target=_beat, args=(replies, os.getppid()), daemon=True).start()
    try:
        from ungrain_ofx.service import Service

        service = Service(memory)
    except Exception as error:  # a broken environment can raise anything
        replies.send(_failure("error", error))
        os._exit(1)
    replies.send(Message("hello", {"protocol": VERSION}))
    while True:
        line = requests.get()
        replies.owed = True
        try:
            replies.send(service.answer(Message.decode(line)))
        except Exception as error:
            replies.send(_failure("fatal", error))
            traceback.print_exc()


if __name__ == "__main__":
    main()
