"""A child process that hosts users' code, and can be watched and ended.

Such code may hang, crash, leak memory, hold Python's lock or start processes. In a Dask worker
itself, each of these would stop the run, and nobody would learn which replicate did it.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, Literal

import psutil

from equirisk._errors import RunError
from equirisk.custom._failures import CRASHED, OUT_OF_MEMORY, out_of_time
from equirisk.custom._hosted import GREETING
from equirisk.custom._watch import Call, GivenUp, Watch

_TICK_SECONDS = 0.05
_LONGEST_TICK = 1.0  # a longer one means that the job was suspended, which no call is charged for
_HASH_SEED = "6640"  # that of Dask's workers, so that a set has one order wherever it is made

OnTick = Callable[[Call, float], None]  # the call under way, and its age in seconds


@dataclass
class HostEndedError(Exception):
    """`what` completes a sentence whose subject is the function."""

    call: Call | None  # None if no user's function was running
    cause: Literal["time", "memory", "crash"]
    what: str

    def __str__(self) -> str:
        return self.what


class Host:
    """The process starts with the first request, and again after it has ended."""

    def __init__(
        self, memory_limit: float = float("inf"), environment: Mapping[str, str] | None = None
    ) -> None:
        self.memory_limit, self._environment = memory_limit, environment or {}
        self._child: _Child | None = None
        self._next_child: _Child | None = None
        self._is_closed, self._lock = False, threading.Lock()

    def run(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        given_up: GivenUp | None = None,
        on_tick: OnTick = lambda call, age: None,
    ) -> Any:
        """Return what the function returns in the child, or raise what it raises."""
        child = self._running_child()
        try:
            child.send(pickle.dumps((function, arguments, given_up or {})))
            answer = self._wait_for(child, on_tick)
        except BaseException:
            self.restart()
            raise
        if child.memory() > self.memory_limit / 2:  # it may be leaking
            self.restart()
        value, error = pickle.loads(answer)
        if error is not None:
            raise error
        return value

    def prepare_restart(self, modules: Sequence[str]) -> None:
        """Start the process that takes over at the next restart, and let it import these now."""
        with self._lock:
            if not self._is_closed and self._next_child is None:
                self._child = self._child or _Child(self._environment)
                self._next_child = _Child(self._environment, modules)

    def restart(self) -> None:
        with self._lock:
            child, self._child, self._next_child = self._child, self._next_child, None
        if child:
            child.end()

    def close(self) -> None:
        """Any thread may call this. A request under way then fails."""
        self._is_closed = True
        self.restart()
        self.restart()  # which ends the process that was prepared, if there was one

    def _running_child(self) -> "_Child":
        with self._lock:
            if self._is_closed:
                raise RunError("The run has been stopped.")
            self._child = self._child or _Child(self._environment)
            return self._child

    def _wait_for(self, child: "_Child", on_tick: OnTick) -> bytes:
        last, age, ticked = None, 0.0, time.monotonic()
        while True:
            with suppress(Empty):
                return child.answers.get(timeout=_TICK_SECONDS)
            status, call, now = child.process.poll(), child.watch.call(), time.monotonic()
            age = age + min(now - ticked, _LONGEST_TICK) if call == last else 0.0
            last, ticked = call, now
            if status is not None:
                raise HostEndedError(call, "crash", _how_it_ended(status))
            if child.memory() > self.memory_limit:
                limit = f"{self.memory_limit / 1e9:.3g} GB"
                raise HostEndedError(call, "memory", f"{OUT_OF_MEMORY} {limit}")
            if call and call.time_limit and age > call.time_limit:
                raise HostEndedError(call, "time", out_of_time(call.time_limit))
            if call:
                on_tick(call, age)


class _Child:
    def __init__(self, environment: Mapping[str, str], modules: Sequence[str] = ()) -> None:
        self._scratch = tempfile.mkdtemp(prefix="equirisk-")
        self.watch = Watch(Path(self._scratch, "watch"))
        self.answers: SimpleQueue[bytes] = SimpleQueue()
        lifeline: int | None = None
        self._lifeline: int | None = None
        if sys.platform != "win32":
            lifeline, self._lifeline = os.pipe()
        terminal = _terminal()
        passed = [descriptor for descriptor in (lifeline, terminal) if descriptor is not None]
        start = (
            f"import sys; sys.path[:] = {[str(entry) for entry in sys.path]!r}; "
            "from equirisk.custom._hosted import serve; "
            f"serve({self._scratch!r}, {lifeline}, {terminal}, {list(modules)!r})"
        )
        self.process = subprocess.Popen(
            [sys.executable, "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"PYTHONHASHSEED": _HASH_SEED, **os.environ, **environment},
            pass_fds=passed,
            start_new_session=True,  # so that all it starts can be ended with it
        )
        for descriptor in passed:
            os.close(descriptor)
        threading.Thread(target=self._listen, args=[self.process.stdout], daemon=True).start()

    def send(self, request: bytes) -> None:
        """In the background, since a full pipe must not keep the parent from watching."""

        def write(requests: IO[bytes]) -> None:
            with suppress(OSError, ValueError):  # it has ended, which the wait for it shows
                pickle.dump(request, requests)
                requests.flush()

        threading.Thread(target=write, args=[self.process.stdin], daemon=True).start()

    def memory(self) -> int:
        with suppress(psutil.Error):
            return psutil.Process(self.process.pid).memory_info().rss
        return 0

    def end(self) -> None:
        assert self.process.stdin is not None
        with suppress(OSError):
            if sys.platform == "win32":
                self.process.kill()
            else:
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        if self._lifeline is not None:
            os.close(self._lifeline)
        shutil.rmtree(self._scratch, ignore_errors=True)
        with suppress(OSError):
            self.process.stdin.close()

    def _listen(self, answers: IO[bytes]) -> None:
        with answers, suppress(EOFError, pickle.UnpicklingError):
            while answers.readline() not in (GREETING, b""):
                pass  # a site's Python may print as it starts
            while True:
                self.answers.put(pickle.load(answers))


def _terminal() -> int | None:
    """The user's keyboard, if there is one, so that `breakpoint()` works."""
    with suppress(AttributeError, OSError, ValueError):
        if sys.platform != "win32" and sys.stdin.isatty():
            return os.dup(sys.stdin.fileno())
    return None


def _how_it_ended(status: int) -> str:
    if status >= 0:
        return f"{CRASHED} exit code {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"{CRASHED} the signal {names.get(-status, -status)}"
