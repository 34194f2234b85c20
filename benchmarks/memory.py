"""Peak memory against the number of tests, up to the limit."""

import tempfile
from pathlib import Path

from equirisk import Study
from equirisk.core._simulation import run_replicates
from equirisk.study.job._description import describe
from equirisk.study.job._layout import MAX_TESTS, Layout
from equirisk.study.store._records import Block, as_records
from equirisk.study.store._store import Store

from measuring import EQUIRISK, command, show

CELLS, BLOCK = 100, 100_000
_JOB = f"""
tau = 90
bootstrap = 20
sample_sizes = {list(range(200, 200 + CELLS))}
censoring = ["none"]
scenarios.only = {{ group1 = [0.002], group2 = [0.003] }}
methods.intensity = {{ margin = 0.001 }}
"""


def _report(what: str, *arguments: object) -> None:
    usage = command(EQUIRISK, *arguments)
    show(what, f"{usage.driver_megabytes:.0f} MB, {usage.seconds:.0f} s")


def tenfold() -> None:
    for tests in (3_000_000, 30_000_000):
        with tempfile.TemporaryDirectory() as folder:
            job, result = Path(folder, "job.toml"), Path(folder, "job.nc")
            job.write_text(_JOB)
            run, each = ["run", job, "-o", result, "--workers", 2, "--replicates"], tests // CELLS
            _report(f"{tests:,} tests: a shard of ten", *run, each, "--shard", "0/10")
            _report("  the driver of the rest", *run, each)
            _report("  resuming it with 1% more", *run, each + each // 100)
            _report("  summary", "summary", result)


def limit() -> None:
    """The checkpoint is filled with copies of one block; assembling and reading it are real."""
    with tempfile.TemporaryDirectory() as folder:
        job, result = Path(folder, "job.toml"), Path(folder, "job.nc")
        job.write_text(f"replicates = {MAX_TESTS // CELLS}{_JOB}")
        layout = Layout(Study.load(job))
        design, procedures = layout.cells[0].design, tuple(layout.procedures.values())
        records = as_records(
            run_replicates(design, procedures, layout.settings, 1, range(BLOCK))[1][0]
        )
        with Store(result, describe(layout), overwrite=False) as store:
            for mark in layout.fingerprints:
                for start in range(0, MAX_TESTS // CELLS, BLOCK):
                    store.append([Block(mark, start, records)])
        _report(f"{MAX_TESTS:,} tests: writing the result", "run", job, "-o", result)
        _report("  summary", "summary", result)
        show("  the file", f"{result.stat().st_size / 1e9:.1f} GB")
