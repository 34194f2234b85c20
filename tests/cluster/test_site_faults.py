"""What goes wrong on real sites. Run them with: .ci/with-slurm pytest -m slurm -n 0"""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from equirisk import open_result

from slurm_support import ON_SLURM, cluster, queue
from support import PROJECT, assert_bit_identical, finish, started, stored_bytes, wait_for

pytestmark = [*ON_SLURM, pytest.mark.usefixtures("awkward_folder")]

PAUSE = """
import os, time
from equirisk.study.run._piece import Piece
def slowly(*arguments, run=Piece.blocks):
    time.sleep(1.0 if os.path.exists("slow") else 0)
    return run(*arguments)
Piece.blocks = slowly
"""


def slow_cluster():
    """Workers that dawdle until the file `slow` is removed, so that a run outlasts a fault."""
    Path("slow.py").write_text(PAUSE)
    Path("slow").touch()
    return cluster(cores=1, **{"worker-extra-args": ["--preload", "slow.py"]})


def read_until(process, words):
    assert any(words in line for line in process.stderr), f"never said {words!r}"


def assert_finishes(process, long_job):
    Path("slow").unlink(missing_ok=True)
    finish(process)
    assert_bit_identical(open_result("job.nc"), long_job.result)


@contextmanager
def drained():
    subprocess.run(["scontrol", "update", "PartitionName=test", "State=DRAIN"], check=True)
    try:
        yield
    finally:
        subprocess.run(["scontrol", "update", "PartitionName=test", "State=UP"], check=True)


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Put a script in front of a SLURM command; in it, $real is the command itself."""
    (folder := tmp_path / "bin").mkdir()

    def write(name, text):
        (folder / name).write_text(f"#!/usr/bin/env bash\nreal={shutil.which(name)}\n{text}\n")
        (folder / name).chmod(0o755)
        return os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}

    return write


def test_a_refused_replacement_is_tried_again(long_job):
    with started("run", long_job.path, *slow_cluster(), "--jobs", 2) as process:
        read_until(process, "2 working")
        healthy, doomed = queue()
        with drained():
            subprocess.run(["scancel", doomed], check=True)
            read_until(process, "refused the job, trying again")
            assert queue("--states=RUNNING") == [healthy]
        read_until(process, "1 replaced")
        assert_finishes(process, long_job)


def test_the_run_stops_when_nothing_runs_and_nothing_can(long_job):
    impatient = "import equirisk.cluster._supervisor as s; s._PATIENCE_SECONDS = 3"
    with started("run", long_job.path, *slow_cluster(), before=impatient) as process:
        read_until(process, "1 working")
        with drained():
            subprocess.run(["scancel", *queue()], check=True)
            assert "Error: sbatch refused the job" in finish(process, code=1)[1]


def test_workers_get_tasks_while_sbatch_blocks(long_job, stand_in):
    environment = stand_in("sbatch", '[[ -e once ]] && exec sleep 600\ntouch once\nexec $real "$@"')
    with started("run", long_job.path, *cluster(), "--jobs", 2, env=environment) as process:
        finish(process, timeout=55)
    assert_bit_identical(open_result("job.nc"), long_job.result)


def test_a_queue_that_never_answers_holds_nothing_up(long_job, stand_in):
    environment = stand_in("squeue", "exec sleep 600")
    stand_in("scancel", '$real "$@"; exec sleep 600')
    impatient = "import equirisk.cluster._queue as q; q._ASK_SECONDS = 2"
    with started("run", long_job.path, *cluster(), env=environment, before=impatient) as process:
        assert "Cancel the jobs" in finish(process, timeout=60)[1]


def test_too_few_file_descriptors(long_job):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_NOFILE, (24, {}))"
    with started(
        "run", long_job.path, *cluster(), "--jobs", 50, before=limit.format(200)
    ) as process:
        assert "100 workers need about" in finish(process, code=2)[1]
    with started(
        "run", long_job.path, *cluster(), "--jobs", 2, before=limit.format(200)
    ) as process:
        assert_finishes(process, long_job)


def test_a_one_way_firewall_is_named(long_job):
    pid = Path(os.environ["EQUIRISK_TEST_NODES"], "n1.pid").read_text().strip()
    nft = ["nsenter", "--net", "--target", pid, "nft"]
    rule = "iifname eth0 tcp flags & (syn | ack) == syn tcp dport != 6818 drop;"
    table = f"table inet wall {{ chain input {{ type filter hook input priority 0; {rule} }}; }}"
    subprocess.run([*nft, table], check=True)
    try:
        on_n1 = cluster(**{"job-extra-directives": ["--nodelist=n1"]})
        with started("run", long_job.path, *on_n1) as process:
            read_until(process, "1 working")
            assert "firewall" in finish(process, code=1, timeout=60)[1]
    finally:
        subprocess.run([*nft, "delete table inet wall"], check=True)


def test_the_tasks_of_a_suspended_job_move_on(long_job):
    with started("run", long_job.path, *slow_cluster(), "--jobs", 2) as process:
        read_until(process, "2 working")
        wait_for(lambda: stored_bytes("job.nc"))
        subprocess.run(["scontrol", "suspend", queue()[0]], check=True)
        read_until(process, "1 suspended")
        assert_finishes(process, long_job)


def test_jobs_on_another_cluster_are_asked_for_there(long_job, stand_in):
    """Real SLURM needs an accounting database for -M; here only -M far finds the jobs."""
    only_far = (
        '[[ $1 == -M && $2 == far ]] || exit 0\nshift 2\necho "CLUSTER: far"\nexec $real "$@"'
    )
    stand_in("squeue", only_far)
    stand_in("scancel", only_far)
    environment = stand_in("sbatch", 'echo "$($real --hold "$@") on cluster far"')
    with started("run", long_job.path, *cluster(), "--jobs", 2, env=environment) as process:
        read_until(process, "2 queued (JobHeldUser)")
        assert len(queue()) == 2
        process.send_signal(signal.SIGTERM)
        assert "replaced" not in finish(process, code=130)[1]


def test_any_shards_can_be_submitted_again(long_job, stand_in):
    script = PROJECT / "cluster_configs" / "array.sbatch"
    assert "array.sbatch paper; equirisk run paper" in script.read_text()
    failing = stand_in("equirisk", '((SLURM_ARRAY_TASK_ID % 4)) && exit 1\nexec $real "$@"')

    def submit(array, **options):
        command = ["sbatch", "--wait", f"--array={array}", script, long_job.path]
        code = subprocess.run(command, timeout=200, **options).returncode
        return code, open_result("job.nc").completed.sum().item()

    assert [submit("0-3", env=failing), submit("1-2"), submit("3")] == [
        (1, 600),
        (0, 1800),
        (0, 2400),
    ]
    with started("run", long_job.path) as process:
        assert_finishes(process, long_job)


@pytest.mark.parametrize("batch", [False, True])
def test_no_route_to_the_internet_is_not_mentioned(long_job, batch):
    with started("run", long_job.path, "--replicates", 5, *(cluster() if batch else ())) as process:
        assert "Warning" not in finish(process)[1]
