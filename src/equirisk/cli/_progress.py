"""Show a run's progress on stderr: a bar in a terminal, plain lines in a log."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LINE_SECONDS = 10.0


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class _Pace:
    """Estimate the time left from the later half of the time since work began to flow.

    That is when the count rises for the second time. It leaves out queueing, and the start of
    workers after the first tests were done without them.
    """

    def __init__(self) -> None:
        self._counts: list[int] = []  # the first three that differ, from that of stored tests
        self._since = time.monotonic()
        self._seen: deque[tuple[float, int]] = deque()  # times, and the tests done by then

    def line(self, done: int, total: int) -> str:
        if done and not self._counts:
            print(f"Reusing {done:,} of {total:,} tests already stored.", file=sys.stderr)
        if len(self._counts) < 3 and done not in self._counts:
            self._counts.append(done)
        line = f"{done:,} of {total:,} tests ({100 * done // max(total, 1)}%)"
        now = time.monotonic()
        if len(self._counts) < 3:
            self._since = now
        self._seen.append((now, done))
        while len(self._seen) > 1 and self._seen[1][0] <= (self._since + now) / 2:
            self._seen.popleft()
        then, done_then = self._seen[0]
        if done_then < done < total:
            left = (now - then) * (total - done) / (done - done_then)
            line += f", about {duration(left)} left"
        return line


@contextmanager
def progress_display() -> Iterator[Callable[[int, int, str], None]]:
    pace = _Pace()
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        columns = BarColumn(bar_width=20), TextColumn("{task.description}", markup=False)
        with Progress(
            *columns, console=Console(stderr=True), transient=True, refresh_per_second=2
        ) as bar:
            task = bar.add_task("starting")

            def draw(done: int, total: int, status: str) -> None:
                text = f"{pace.line(done, total)}  {status}"
                bar.update(task, completed=done, total=total, description=text)

            yield draw
        return

    printed_at, printed_status = -_LINE_SECONDS, ""

    def write(done: int, total: int, status: str) -> None:
        nonlocal printed_at, printed_status
        line = pace.line(done, total)
        due = time.monotonic() - printed_at >= _LINE_SECONDS
        if due or done == total or status != printed_status:
            print(f"{line}; {status}" if status else line, file=sys.stderr, flush=True)
            printed_at, printed_status = time.monotonic(), status

    yield write


def status_lines(counts: bool = True) -> Callable[[int, int, str], None]:
    """For work of unknown length: say what the cluster is doing, and now and then how far it is."""
    last, printed_at = "", time.monotonic()

    def write(done: int, total: int, status: str) -> None:
        nonlocal last, printed_at
        if counts and time.monotonic() - printed_at > _LINE_SECONDS:
            print(f"{done:,} of this step's {total:,} tests", file=sys.stderr, flush=True)
            printed_at = time.monotonic()
        if status and status != last:
            print(last := status, file=sys.stderr, flush=True)

    return write


def draw_lines() -> Callable[[int, int], None]:
    """For the bootstraps of one analysis, which say nothing unless they take long."""
    printed_at, margins = time.monotonic(), 0

    def write(done: int, total: int) -> None:
        nonlocal printed_at, margins
        if time.monotonic() - printed_at > _LINE_SECONDS / 3:
            print(
                f"Bootstrap {margins + 1}: {done:,} of {total:,} draws", file=sys.stderr, flush=True
            )
            printed_at = time.monotonic()
        margins += done == total

    return write
