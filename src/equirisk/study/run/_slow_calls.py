"""Name, in the progress line, a call of a user's function that is taking far too long."""

import time
from typing import Any

from equirisk.study.run._piece import SLOW_SECONDS

STILL_RUNNING = "still running after"
_FORGET_SECONDS = 5.0  # without a further notice, after which the call has ended
_TIMES_THE_USUAL = 10


def slow_call_text(call: str, seconds: float) -> str:
    """The time is rounded down to a doubling, so that a log gets a new line only now and then."""
    shown = SLOW_SECONDS
    while 2 * shown <= seconds:
        shown *= 2
    return f"{STILL_RUNNING} {shown:,g} s: {call}"


class SlowCalls:
    """The notices about one run, from its workers or from the driver's own host."""

    def __init__(self, run: str) -> None:
        self._run = run
        self._calls: dict[str, tuple[float, float]] = {}  # their age, and when we heard of it

    def hear(self, event: tuple[float, dict[str, Any]]) -> None:
        notice = event[1]
        if notice["run"] == self._run:
            self.note(notice["call"], notice["seconds"])

    def note(self, call: str, seconds: float) -> None:
        self._calls[call] = seconds, time.monotonic()

    def status(self, usual_seconds: float) -> str:
        """`usual_seconds` is what a replicate takes."""
        slow = []
        for call, (age, heard) in list(self._calls.items()):
            if time.monotonic() - heard > _FORGET_SECONDS:
                del self._calls[call]
            elif age > _TIMES_THE_USUAL * usual_seconds:
                slow.append((age, call))
        if not slow:
            return ""
        age, call = max(slow)
        others = f", and {len(slow) - 1} more" if len(slow) > 1 else ""
        return slow_call_text(call, age) + others
