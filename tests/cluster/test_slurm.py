"""Studies through real SLURM. Run them with: .ci/with-slurm pytest -m slurm"""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from equirisk import Study, open_result, run_study

import examples
from slurm_support import ON_SLURM, cluster, queue
from support import (
    PROJECT,
    assert_bit_identical,
    finish,
    started,
    stored_bytes,
    wait_for,
    write_job,
)

pytestmark = [*ON_SLURM, pytest.mark.usefixtures("awkward_folder")]


def test_plain(long_job):
    with started("run", long_job.path, *cluster(cores=1), "--jobs", 2) as process:
        finish(process)
    assert_bit_identical(open_result("job.nc"), long_job.result)
    assert sorted(os.listdir()) == ["job.nc", "site.yaml"]


def test_own_code_reaches_workers_and_their_replacements(own_job):
    with started(*own_job.arguments, *cluster(cores=1), "--jobs", 2) as process:
        wait_for(lambda: stored_bytes("custom.nc"))
        subprocess.run(["scancel", *queue()], check=True)
        assert "replaced" in finish(process)[1]
    assert open_result("custom.nc").equals(own_job.result)


def test_the_guide_with_its_batch_workers_its_driver_as_a_job_and_its_array():
    guide = PROJECT / "docs" / "guides" / "slurm.md"
    examples.run_page(guide, Path.cwd())
    assert examples.has_drawn_its_figures(guide, Path.cwd())
    here = run_study(Study.load("paper").replace(replicates=200), workers=1)
    assert_bit_identical(open_result("paper.nc"), here)


def test_a_cancelled_job_of_two_processes_is_replaced(long_job):
    with started("run", long_job.path, *cluster()) as process:
        wait_for(lambda: stored_bytes("job.nc"))
        subprocess.run(["scancel", *queue()], check=True)
        _, err = finish(process)
    assert "1 replaced" in err
    assert_bit_identical(open_result("job.nc"), long_job.result)


def test_a_rejected_job_stops_the_run_with_slurms_words(long_job):
    with started("run", long_job.path, *cluster(queue="nowhere")) as process:
        assert "invalid partition specified: nowhere" in finish(process, code=1)[1]


def test_jobs_that_keep_dying_show_their_log(long_job):
    dying = cluster(
        **{"job-script-prologue": ["echo ImportError: no equirisk >&2", "seq 1001 1040", "exit 3"]}
    )
    with started("run", long_job.path, *dying) as process:
        _, err = finish(process, code=1)
    assert "3 jobs in a row ended" in err
    assert "ImportError: no equirisk\n...\n1026\n" in err


def test_sigterm_cancels_queued_jobs(long_job):
    held = cluster(**{"job-extra-directives": ["--hold"]})
    with started(
        "run", long_job.path, *held, "--jobs", 2, env=os.environ | {"SQUEUE_STATES": "RUNNING"}
    ) as process:
        assert any("2 queued (JobHeldUser)" in line for line in process.stderr)
        process.send_signal(signal.SIGTERM)
        assert "To resume" in finish(process, code=130)[1]


def test_planning_on_the_cluster():
    question = [
        "plan",
        "--probabilities",
        "0.2",
        "0.22",
        "--tau",
        1,
        "--margin",
        0.15,
        "--replicates",
        400,
        "--json",
    ]
    with started(*question, *cluster()) as batch, started(*question, "--workers", 1) as local:
        assert finish(batch)[0] == finish(local)[0]
    assert os.listdir() == ["site.yaml"]


@pytest.mark.slow
def test_a_study_outlives_the_walltime(client):
    job = write_job(Path("job.toml"), 2400, 20_000, per_task=20)
    # A pause before each task stretches the study past the walltime on a machine of any speed.
    Path("slow.py").write_text(
        "import os, time\nfrom equirisk.study.run._piece import Piece\n"
        "def slowly(*arguments, run=Piece.blocks):\n"
        "    time.sleep(1.0 if os.path.exists('slow') else 0)\n"
        "    return run(*arguments)\n"
        "Piece.blocks = slowly\n"
    )
    Path("slow").touch()
    short = cluster(walltime="00:01:00", **{"worker-extra-args": ["--preload", "slow.py"]})
    with started("run", job, *short) as process:
        wait_for(lambda: queue("--states=TIMEOUT"), timeout=150, pause=1)
        assert stored_bytes("job.nc")
        Path("slow").unlink()
        assert "1 replaced" in finish(process)[1]
    assert_bit_identical(open_result("job.nc"), run_study(job, client=client))
