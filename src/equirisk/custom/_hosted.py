"""The inside of a host process: answer one request after another. See `_host.py`."""

import os
import pickle
import select
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path

from equirisk._streams import lasting_streams
from equirisk.custom._watch import Watch

GREETING = b"equirisk is ready\n"


def serve(scratch: str, terminal: int | None) -> None:
    """Requests come on stdin and answers leave on stdout. The user's code gets neither."""
    if sys.platform != "win32":
        _start_guard(scratch)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY) if terminal is None else terminal, 0)
    sys.stdout.flush()
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    answers.write(b"\n" + GREETING)
    answers.flush()

    from equirisk.custom._workspace import Workspace

    Workspace.scratch = scratch
    watch = Watch.current = Watch(Path(scratch, "watch"))
    with lasting_streams(), suppress(EOFError, BrokenPipeError):
        while True:
            request = pickle.load(requests)
            try:
                function, arguments, watch.given_up = pickle.loads(request)
                answer = pickle.dumps((function(*arguments), None))
            except Exception as error:
                answer = pickle.dumps((None, error))
            sys.stderr.flush()
            pickle.dump(answer, answers)
            answers.flush()


def _start_guard(scratch: str) -> None:
    """If the parent is killed, end this process and all that it started, even in a stuck call."""
    host = os.getpid()
    if os.fork():
        return
    try:
        os.setpgid(0, 0)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a batch system sends it to all at once
        os.closerange(1, 3)
        parent = select.poll()
        parent.register(0, select.POLLHUP)
        parent.poll()
        with suppress(OSError):
            os.killpg(host, signal.SIGKILL)
        shutil.rmtree(scratch, ignore_errors=True)
    finally:
        os._exit(0)
