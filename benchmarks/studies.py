"""Whole studies: the bundled jobs, an earlier commit beside this one, and a user's own code."""

import compileall
import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import equirisk
from equirisk import Study

from measuring import EQUIRISK, command, interleaved, show

LAST_RELEASE = "0f64c8f"
# The last commit that always started workers, and estimated weighted curves one by one.
LAST_UNBATCHED = "4aba7c8"
PROJECT = Path(__file__).parents[1]
_EXACT_PATH = """
import equirisk
study = equirisk.Study.load("paper").replace(
    sample_sizes=[300], methods={"probability": {"margin": "Margin"}}, replicates=4000
)
equirisk.build_graph(study).compute(scheduler="synchronous")
"""


def jobs() -> None:
    for job in ("quick", "paper"):
        usage = command(EQUIRISK, "run", job, "--workers", 2)
        memory = f"driver {usage.driver_megabytes:.0f} MB, worker {usage.worker_megabytes:.0f} MB"
        show(f"{job}: the command on two workers", f"{usage.seconds:.1f} s, {memory}")


def against_release() -> None:
    paper = ["-m", "equirisk", "run", "paper", "--workers", 2]
    beside("paper on two workers", [paper] * 3, LAST_RELEASE)
    beside("the exact path", [["-c", _EXACT_PATH]] * 3, LAST_RELEASE)


def plans_against_release() -> None:
    """Two arms and the nonparametric test. A search's length varies, so five seeds are taken."""
    plan = "-m equirisk plan --method nonparametric --tau 24 --workers 2 --probabilities"
    at_tau = "--alpha 0.025 --one-sided --distance end"
    designs = {
        "660 patients, at tau": f"0.3 0.3 --margin 0.1 {at_tau}",
        "1,550 patients, at tau": f"0.1 0.1 --margin 0.05 --power 0.9 {at_tau}",
        "1,040 patients, two whole curves": "0.15,0.10 0.15,0.10 --margin 0.08 --power 0.9",
    }
    for what, design in designs.items():
        lines = [f"{plan} {design} --seed {seed}".split() for seed in range(5)]
        beside(f"a plan for {what}", lines, LAST_UNBATCHED)


@contextmanager
def source_of(commit: str) -> Iterator[Path]:
    """A commit's source, for PYTHONPATH. It and today's are compiled, as on installation."""
    archive = subprocess.check_output(["git", "archive", commit, "src", "jobs"], cwd=PROJECT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder)
        for root in (PROJECT, folder):
            compileall.compile_dir(Path(root, "src"), quiet=1)
        yield Path(folder, "src")


def beside(what: str, lines: Sequence[Sequence[object]], commit: str) -> None:
    """Give Python each line in turn, with today's source and with that of a commit."""
    with source_of(commit) as earlier:
        sources = [PROJECT / "src", earlier]
        seconds = [
            [command("env", f"PYTHONPATH={s}", sys.executable, *line).seconds for s in sources]
            for line in lines
        ]
    now, then = np.median(seconds, axis=0)
    show(f"{what}, over {commit}", f"{now:.1f} s, {now / then:.2f}x")


_PATIENTS = {
    "time": np.linspace(1, 200, 600),
    "event": [1, 2] * 300,
    "group": [1] * 300 + [2] * 300,
}
_FRAME = pd.DataFrame(_PATIENTS)


def _same_patients(n1: int, n2: int, *, rng: np.random.Generator) -> pd.DataFrame:
    return _FRAME


def _same_answer(data: pd.DataFrame, **settings: object) -> dict[str, float]:
    return {"p_value": 0.5}


def own_code() -> None:
    """Functions that cost nothing leave only what the runner does around them."""
    study = Study(
        tau=90,
        sample_sizes=[300],
        censoring=["exp(0.002)"],
        scenarios={"own": {"generator": _same_patients}},
        methods={"own": {"test": _same_answer, "margin": 0.1}},
    )
    cases = {}
    for limit, count in product((None, 10), (500, 10_500)):
        graph = equirisk.build_graph(study.replace(replicates=count, time_limit=limit))
        cases[f"{limit} {count}"] = partial(graph.compute, scheduler="synchronous")
    few, many, few_limited, many_limited = interleaved(cases, 3).values()
    show("Around a generator and a method, a replicate", f"{(many - few) / 10:.3f} ms")
    show("The same with a time_limit", f"{(many_limited - few_limited) / 10:.3f} ms")
