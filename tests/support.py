"""Tolerances, small studies and process helpers that many tests share."""

import os
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from equirisk import Study
from equirisk.core._data import Sample
from equirisk.core._streams import positions, stream_key, words
from equirisk.core.truth._design import Design
from equirisk.core.truth._scenario import Hazards
from equirisk.study.job._description import describe
from equirisk.study.job._layout import Layout
from equirisk.study.run._backlog import piece_of
from equirisk.study.store._dataset import design_dataset

import oracles

PROJECT = Path(__file__).parents[1]
REFERENCE = PROJECT / "tests" / "reference"
PUBLIC_DATA = Path(
    os.environ.get("EQUIRISK_PUBLIC_DATA", PROJECT.parent / "shared" / "public_data")
)
needs_public_data = pytest.mark.skipif(
    not PUBLIC_DATA.is_dir(), reason="set EQUIRISK_PUBLIC_DATA to the folder of these files"
)

MONTE_CARLO_Z = 4.5  # a correct comparison exceeds it about once in 150,000
SAME_LAW_P = 1e-5  # the matching threshold for tests of distribution
CONSTRAINT = 1e-9
LOG_LIKELIHOOD = 1e-6

MARGIN = {"group1": [0.0023, 0.0011, 0.0004], "group2": [0.0008, 0.0021, 0.0014]}
ALT3 = {"group1": [0.0020, 0.0013, 0.0006], "group2": [0.0011, 0.0019, 0.0012]}
RATES = [0.004, 0.002, 0.001]
PAPER_MARGIN = 0.1156115779683729
# For each method on a user's code: stored replicates that are computed again, and trial runs.
CHECKED, TRIED = 4, 3
PER_REPLICATE = ["statistic", "p_value", "rejected", "bootstrap_draws"]
# After this code, local workers get all the work. A run fails if its driver computes any.
ONLY_WORKERS = """
from equirisk.study.run import _backlog, _in_driver
_in_driver.CLUSTER_SECONDS = 0
del _backlog.Backlog.short_task
"""
# After this, the driver does all the work, however slow the machine is.
NO_WORKERS = "import equirisk.study.run._in_driver as d; d.CLUSTER_SECONDS = 1e9"


def small_study(**changes):
    keys = {
        "seed": 7,
        "replicates": 40,
        "bootstrap": 100,
        "tau": 90,
        "sample_sizes": [[30, 60], [200, 200]],
        "censoring": ["adm(90)", "exp(0.002)"],
        "scenarios": {"Margin": MARGIN, "Alt3": ALT3},
        "methods": {"probability": {"margin": "Margin"}, "intensity": {"margin": "Margin"}},
    }
    return Study(**{**keys, **changes})


def write_job(path, replicates=40, bootstrap=100, per_task=10):
    path.write_text(
        f"seed = 7\nreplicates = {replicates}\nbootstrap = {bootstrap}\ntau = 90\n"
        f"replicates_per_task = {per_task}\n"
        'sample_sizes = [[200, 200]]\ncensoring = ["adm(90)", "exp(0.002)"]\n'
        f"[scenarios.Alt3]\ngroup1 = {ALT3['group1']}\ngroup2 = {ALT3['group2']}\n"
        "[methods.probability]\nmargin = 0.11\n"
    )
    return path


def parse_groups(first, second, tau):
    return Hazards.parse(first, second, tau).groups


def design_of(groups, sizes, censoring, patients=False):
    return Design(Hazards(groups), sizes, censoring, patients)


def describe_design(layout):
    return design_dataset(describe(layout))


def simulated_patients(n=300, dropout=0.0, ends=(np.inf, np.inf), seed=1):
    rng = np.random.default_rng(seed)
    groups = [oracles.patients(rng, n, RATES, dropout, end) for end in ends]
    return pd.concat(
        [pd.DataFrame({"time": t, "event": c, "group": g}) for g, (t, c) in enumerate(groups)],
        ignore_index=True,
    )


def keys(count, name="test"):
    return words(positions(stream_key(name), np.arange(count)), "keys")


def one_sample(sizes, events, exposure, dropouts=None, end=None):
    return Sample(
        sizes,
        np.array(events, float)[..., None],
        np.array(exposure, float)[:, None],
        None if dropouts is None else np.array(dropouts, float)[:, None],
        end,
    )


def assert_same_rate(ours, count, theirs, their_count=np.inf):
    pooled = (
        theirs
        if their_count == np.inf
        else (ours * count + theirs * their_count) / (count + their_count)
    )
    error = np.sqrt(pooled * (1 - pooled) * (1 / count + 1 / their_count))
    assert np.all(np.abs(ours - theirs) <= MONTE_CARLO_Z * error), (ours, theirs)


def assert_bit_identical(ours, theirs):
    for name in PER_REPLICATE:
        assert ours[name].shape == theirs[name].shape
        assert ours[name].values.tobytes() == theirs[name].values.tobytes(), name


def need(program):
    """Skip without a program, except in CI, which installs them all."""
    if not shutil.which(program):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")


def run_r(code, packages=(), cwd=None):
    need("Rscript")
    done = subprocess.run(["Rscript", "-"], input=code, capture_output=True, text=True, cwd=cwd)
    for package in packages if done.returncode else ():  # loading one takes seconds
        found = subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True)
        if found.returncode:
            need(f"the R package {package}")
    assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def started(*arguments, before="", **options):
    """Start the command line in a process group of its own, and leave none of it behind."""
    code = f"{before}\nfrom equirisk.cli._main import main\nraise SystemExit(main())"
    process = subprocess.Popen(
        [sys.executable, "-c", code, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )
    with process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)


def started_on_a_cluster(*arguments, before="", **options):
    return started(*arguments, before=ONLY_WORKERS + before, **options)


def finish(process, code=0, timeout=240):
    out, err = process.communicate(timeout=timeout)
    assert process.returncode == code, err
    assert "Traceback" not in err, err
    return out, err


def wait_for(condition, timeout=120, pause=0.02):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return value


def journals(output):
    return sorted(Path(f"{output}.checkpoint").glob("*.journal"))


def stored_bytes(output):
    return sum(path.stat().st_size for path in journals(output))


def write_files(folder, files):
    for name, text in files.items():
        (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text))


def job_text(tables, replicates=12, scenario=None):
    """The text of a job with one small cell."""
    scenario = scenario or "group1 = [0.01], group2 = [0.01]"
    return (
        f'replicates = {replicates}\ntau = 90\nsample_sizes = [20]\ncensoring = "adm(90)"\n'
        f"scenarios.one = {{ {scenario} }}\n{textwrap.dedent(tables)}\n"
    )


def in_this_process(job):
    """Each method's records for all replicates, without a host process."""
    layout = Layout(job if isinstance(job, Study) else Study.load(job))
    piece = piece_of(layout, 0, range(len(layout.procedures)), range(layout.study.replicates))
    return dict(zip(layout.procedures, piece.simulate()[1], strict=True))


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True
