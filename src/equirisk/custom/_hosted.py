"""The inside of a host process: answer one request after another. See `_host.py`."""

import os
import pickle
import shutil
import signal
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from equirisk._streams import flush_all, lasting_streams
from equirisk.custom._watch import Watch

GREETING = b"equirisk is ready\n"


def serve(scratch: str, lifeline: int | None, terminal: int | None, modules: list[str]) -> None:
    """Requests come on stdin and answers leave on stdout. The user's code gets neither."""
    if lifeline is not None:
        _start_guard(scratch, lifeline)
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY) if terminal is None else terminal, 0)
    sys.stdout.flush()
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    answers.write(b"\n" + GREETING)
    answers.flush()

    from equirisk.custom._workspace import Workspace

    for module in modules:
        import_module(module)
    Workspace.scratch = scratch
    watch = Watch.current = Watch(Path(scratch, "watch"))
    sys.breakpointhook = _debug
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # from outside, it is no fault of a replicate
    with lasting_streams(), suppress(EOFError, BrokenPipeError):
        while True:
            request = pickle.load(requests)
            try:
                function, arguments, watch.given_up = pickle.loads(request)
                answer = pickle.dumps((function(*arguments), None))
            except Exception as error:
                answer = pickle.dumps((None, error))
            flush_all()
            pickle.dump(answer, answers)
            answers.flush()


def _debug(*arguments: object, **keywords: object) -> None:
    """A call is no longer watched once it has reached a `breakpoint()`, since people are slow."""
    import pdb

    chosen = os.environ.get("PYTHONBREAKPOINT")
    if Watch.current and chosen != "0":
        Watch.current.end()
    if chosen:
        sys.__breakpointhook__(*arguments, **keywords)
    else:
        pdb.Pdb().set_trace(sys._getframe(1))


def _start_guard(scratch: str, lifeline: int) -> None:
    """If the parent is killed, end this process and all that it started, even in a stuck call."""
    host = os.getpid()
    if os.fork():
        os.close(lifeline)
        return
    try:
        os.setpgid(0, 0)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a batch system sends it to all at once
        os.closerange(0, 3)
        os.read(lifeline, 1)  # nothing is ever written, so this returns when the parent lets go
        with suppress(OSError):
            os.killpg(host, signal.SIGKILL)
        shutil.rmtree(scratch, ignore_errors=True)
    finally:
        os._exit(0)
