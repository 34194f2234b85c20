"""What Dask, checkpoints and NetCDF add to the kernel, and how a study scales."""

import multiprocessing
import statistics
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path

from equirisk import Study
from equirisk.cluster._local import local_pool
from equirisk.study.job._layout import Layout
from equirisk.study.run._runner import run
from equirisk.study.run._task import Task
from equirisk.study.store._ledger import Ledger
from equirisk.study.store._store import Store

from measuring import EQUIRISK, command, seconds, show


def overhead() -> None:
    ledger = Ledger(Layout(Study.load("paper")))
    tasks = list(ledger.tasks(~ledger.done))
    results, bare, pairs, runs = [], [], [], []
    for _ in range(5):
        results.clear()
        bare.append(seconds(lambda: results.extend(task.run() for task in tasks)))
        pairs.append(seconds(lambda: _side_by_side(tasks)))
        runs.append(command(EQUIRISK, "run", "paper", "--workers", 2))
    kernel, whole = statistics.median(bare), statistics.median(usage.seconds for usage in runs)
    ratios = [usage.seconds / (alone / 2) for usage, alone in zip(runs, bare, strict=True)]
    ratio = statistics.median(ratios)
    show("paper: bare kernel in one process", f"{kernel:.1f} s")
    show(
        "paper: the command on two workers",
        f"{whole:.1f} s, {ratio:.2f}x half of that",
        "1.15x",
        ratio <= 1.15,
    )
    show("  that ratio in each of five rounds", ", ".join(f"{r:.2f}" for r in ratios))
    floor = statistics.median(pair / (alone / 2) for pair, alone in zip(pairs, bare, strict=True))
    show("  floor: two bare processes side by side, without Dask", f"{floor:.2f}x half of that")
    driver, worker = max(u.driver_megabytes for u in runs), max(u.worker_megabytes for u in runs)
    show(
        "  peak memory of driver, worker",
        f"{driver:.0f} MB, {worker:.0f} MB",
        "500 MB",
        max(driver, worker) < 500,
    )
    fixed = command(EQUIRISK, "run", "paper_large", "--workers", 2, "--replicates", 1)
    show("  start-up and shutdown (a study of 16 tests)", f"{fixed.seconds:.1f} s")

    def checkpoint() -> None:
        with Store(Path(folder, "paper.nc"), ledger, overwrite=False) as store:
            for blocks in results:
                store.append(blocks)

    with tempfile.TemporaryDirectory() as folder:
        share = seconds(checkpoint) / whole
    show("  writing its checkpoint, as a share of the run", f"{share:.2%}", "5%", share < 0.05)
    for job in ("paper_large", "quick"):
        show(
            f"{job}: the command on two workers",
            f"{command(EQUIRISK, 'run', job, '--workers', 2).seconds:.1f} s",
        )


def _side_by_side(tasks: list[Task]) -> None:
    """Two busy cores slow each other down, whatever runs on them."""
    with multiprocessing.get_context("fork").Pool(2) as pool:
        pool.map(Task.run, tasks, chunksize=1)


def tenfold() -> None:
    once = command(EQUIRISK, "run", "paper", "--workers", 2)
    ten = command(EQUIRISK, "run", "paper", "--workers", 2, "--replicates", 20_000)
    ratio = ten.seconds / once.seconds
    show(
        "paper at ten times the replicates",
        f"{ten.seconds:.0f} s, {ratio:.1f}x",
        "11x",
        ratio <= 11,
    )
    show(
        "  peak memory of the driver",
        f"{ten.driver_megabytes:.0f} MB",
        "1 GB",
        ten.driver_megabytes < 1000,
    )


def per_task() -> None:
    """The scheduler lives in the driver's process, so one clock covers both."""
    study = Study.load("paper")
    ledger = Ledger(Layout(study))
    tasks = list(ledger.tasks(~ledger.done))
    task_seconds = statistics.mean(seconds(task.run) for task in tasks[::5])
    tiny = study.replace(replicates=30, replicates_per_task=1, bootstrap=20)
    with local_pool(2) as pool, tempfile.TemporaryDirectory() as folder:
        run(study.replace(replicates=1), lambda: nullcontext(pool), output=Path(folder, "warm.nc"))
        for name, job, count in (
            ("paper's", study, len(tasks)),
            ("tiny", tiny, 30 * len(ledger.done)),
        ):
            started = time.process_time()
            run(job, lambda: nullcontext(pool), output=Path(folder, f"{count}.nc"))
            cost = (time.process_time() - started) / count
            show(
                f"Driver and scheduler CPU a task, over {count:,} {name} tasks",
                f"{cost * 1e3:.1f} ms",
            )
            show(
                f"  workers that would saturate it, at {task_seconds:.2f} s a task",
                f"{task_seconds / cost:.0f} (a projection)",
            )
