"""What goes wrong on real sites. Run them with: .ci/with-slurm pytest -m slurm -n 0"""

import os
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from equirisk import open_result

from slurm_support import ON_SLURM, cluster, queue
from support import (
    PROJECT,
    assert_bit_identical,
    finish,
    is_gone,
    job_text,
    started,
    started_on_a_cluster,
    stored_bytes,
    wait_for,
    write_files,
)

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
    with started_on_a_cluster(
        "run", long_job.path, "--replicates", 5, *(cluster() if batch else ())
    ) as process:
        assert "Warning" not in finish(process)[1]


@pytest.fixture
def unrelated_job():
    number = subprocess.check_output(["sbatch", "--parsable", "--hold", "--wrap=true"], text=True)
    yield number.strip()
    subprocess.run(["scancel", number.strip()], check=True)


@pytest.mark.parametrize(
    "sbatch",
    [
        'echo "Welcome to Stampede{}"\nexec $real "$@"',
        'echo {}\nexec $real --parsable "$@"',
        'echo Submitted batch job {}\nexec $real "$@"',
        'echo "Welcome to Stampede{}"\nexec $real --quiet "$@"',
    ],
    ids=["banner", "bare numbers", "two answers", "no answer"],
)
def test_only_our_own_job_is_cancelled(long_job, stand_in, unrelated_job, sbatch):
    environment = stand_in("sbatch", sbatch.format(unrelated_job))
    held = cluster(**{"job-extra-directives": ["--hold"]})
    with started("run", long_job.path, *held, env=environment) as process:
        read_until(process, "1 queued (JobHeldUser)")
        assert len(queue()) == 2
        os.killpg(process.pid, signal.SIGINT)
        finish(process, code=130)
    assert queue() == [unrelated_job]


def test_a_job_whose_sbatch_never_answered_is_cancelled(long_job, stand_in):
    environment = stand_in("sbatch", '$real --hold "$@" >/dev/null\nexec sleep 600')
    with started("run", long_job.path, *cluster(), env=environment) as process:
        wait_for(queue)
        os.killpg(process.pid, signal.SIGINT)
        finish(process, code=130)
    assert not queue()


def test_repeated_interrupts_leave_no_job_and_no_process(own_job, stand_in):
    environment = stand_in("scancel", 'sleep 2\nexec $real "$@"')
    command = "run", "custom.toml", "--replicates", 50_000, *cluster(), "--jobs", 3
    with started(*command, env=environment) as process:
        read_until(process, "2 working")
        wait_for(lambda: stored_bytes("custom.nc"))
        assert queue("--states=PENDING")
        ours = [p for p in psutil.process_iter(["cwd"]) if p.info["cwd"] == os.getcwd()]
        while process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
            time.sleep(0.05)
        assert "To resume: equirisk run custom.toml" in finish(process, code=130)[1]
    assert not queue("--states=PENDING,RUNNING")
    others = [p for p in ours if p.pid != os.getpid() and os.getpid() not in parents_of(p)]
    assert len(others) >= 8  # four workers and their hosts
    wait_for(lambda: all(map(is_gone, others)), timeout=20)


def parents_of(process):
    with suppress(psutil.NoSuchProcess):
        return [parent.pid for parent in process.parents()]
    return []


LOCKING = """
    import ctypes, os

    def locks(patients, *, rng, **_):
        if "SLURM_JOB_ID" in os.environ:
            ctypes.PyDLL(None).sleep(70)  # which holds Python's lock
        return {"p_value": float(open("p.txt").read())}
"""


@pytest.mark.slow
def test_a_job_outlasts_a_method_that_holds_pythons_lock():
    method = 'methods.m = { test = "mine.py:locks", margin = 1, files = ["p.txt"] }'
    write_files("far", {"mine.py": LOCKING, "p.txt": "0.5", "job.toml": job_text(method, 1)})
    with started("run", "far/job.toml", *cluster(cores=1)) as process:
        err = finish(process)[1]
    assert "still running after 40 s: locks on replicate 0" in err
    assert "replaced" not in err
    assert "not answering" not in err
    assert open_result("job.nc").p_value.item() == 0.5


LEAKING = """
    import os
    import numpy as np
    KEPT = []

    def leaks(patients, *, rng, **_):
        KEPT.append(np.ones(2_500_000))
        p_value = rng.random()
        if p_value > 0.97:
            os.abort()
        return {"p_value": p_value}
"""


def test_a_job_outlasts_leaks_and_crashes():
    method = 'methods.m = { test = "mine.py:leaks", margin = 1, on_error = "record" }'
    write_files(".", {"mine.py": LEAKING, "job.toml": job_text(method, 120)})
    with started("run", "job.toml", *cluster(cores=1, memory="800MB")) as process:
        assert "replaced" not in finish(process)[1]
    result = open_result("job.nc")
    assert result.completed + result.failed == 120
    assert result.error_message.item() == "leaks ended its process with the signal SIGABRT"
