"""Timing and memory helpers that the benchmarks share."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

EQUIRISK = str(Path(sys.executable).with_name("equirisk"))


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def interleaved(cases: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Median seconds of each case. Taking turns lets a drifting machine slow all alike."""
    times = [[seconds(work) for work in cases.values()] for _ in range(rounds)]
    return dict(zip(cases, map(statistics.median, zip(*times, strict=True)), strict=True))


@dataclass(frozen=True)
class Usage:
    seconds: float
    driver_megabytes: float
    worker_megabytes: float


def command(*arguments: object) -> Usage:
    """Run a command in an empty folder, and watch the peak memory of each of its processes."""
    peaks: dict[int, float] = {}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = psutil.Popen(list(map(str, arguments)), cwd=folder, stdout=log, stderr=log)
        members, looks = [process], 0
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):
                if (looks := looks + 1) % 25 == 0:
                    members = [process, *process.children(recursive=True)]
                for member in members if looks % 5 == 0 else ():
                    status = Path(f"/proc/{member.pid}/status").read_text()
                    peaks[member.pid] = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
            time.sleep(0.02)
        elapsed = time.perf_counter() - started
        if process.returncode:
            log.seek(0)
            raise subprocess.CalledProcessError(process.returncode, arguments, log.read())
    return Usage(elapsed, peaks.pop(process.pid, 0), max(peaks.values(), default=0))


def show(what: str, value: str) -> None:
    print(f"{what:<62}{value}", flush=True)
