"""What batch systems answer, with stand-ins for those that we cannot run."""

import os
import signal
import sys
from pathlib import Path

import pytest

from equirisk.cluster._tickets import Ticket, read_ticket

from support import finish, started, wait_for, write_job

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses bash and the interface lo")

BANNER = "-----\n  Welcome to Stampede3\n--> Checking 2 file systems (1.5 TB)...OK\n"


@pytest.mark.parametrize(
    ("back_end", "answer", "ticket"),
    [
        ("slurm", "Submitted batch job 4711", Ticket("4711")),
        ("slurm", "2026\n\x1b[1mSubmitted batch job 47 on cluster far\x1b[0m", Ticket("47", "far")),
        ("slurm", "3", None),
        ("slurm", "Submitted batch job 3\nSubmitted batch job 4711", None),
        ("pbs", "2026\n4711.head-1.example", Ticket("4711")),
        ("pbs", "3\n4711", None),
        ("pbs", "3\n4711.10-1-0-5", None),
        ("pbs", "4711.10-1-0-5", Ticket("4711")),
        ("moab", "v1.3\nmy.site.4711", None),
        ("moab", "Moab.4711", Ticket("4711")),
        ("sge", 'Your job 4711 ("dask-worker") has been submitted', Ticket("4711")),
        ("lsf", "Job <4711> is submitted to default queue <q3>.", Ticket("4711")),
        ("oar", "[ADMISSION RULE] Set walltime to 7200.\nOAR_JOB_ID=4711", Ticket("4711")),
        ("htcondor", "Submitting job(s).\n1 job(s) submitted to cluster 47.", Ticket("47.0")),
        ("lsf", "", None),
    ],
)
def test_the_number_is_read_behind_a_banner_or_not_at_all(back_end, answer, ticket):
    assert read_ticket(back_end, f"{BANNER}{answer}\n") == ticket


@pytest.fixture
def site(tmp_path, monkeypatch):
    def set_up(section, **commands):
        for name, text in commands.items():
            Path(name).write_text(f"#!/usr/bin/env bash\n{text}\n")
            Path(name).chmod(0o755)
        Path("site.yaml").write_text(f"jobqueue: {{{section}, cores: 1, memory: 2GB}}}}")
        return "run", write_job(Path("job.toml")), "--cluster", "site.yaml"

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    return set_up


def test_interrupts_wait_for_htcondor_to_cancel_with_the_sites_arguments(site):
    command = site(
        "htcondor: {interface: lo, disk: 1GB, cancel-command-extra: [-name, far away]",
        condor_submit="echo '1 job(s) submitted to cluster 47.'",
        condor_rm="touch cancelling; sleep 1; printf '%s|' \"$@\" >cancelled",
    )
    with started(*command) as process:
        assert any("1 submitted" in line for line in process.stderr)
        os.killpg(process.pid, signal.SIGINT)
        wait_for(Path("cancelling").exists)
        os.killpg(process.pid, signal.SIGINT)
        assert "To resume: equirisk run job.toml --cluster" in finish(process, code=130)[1]
    assert Path("cancelled").read_text() == "-name|far away|47.0|"


def test_an_lsf_refusal_is_given_in_the_sites_words(site):
    refusal = "Bad project name. Job not submitted."
    bsub = f"echo Scratch is temporary; echo {refusal} >&2; exit 255"
    command = site("lsf: {interface: lo, use-stdin: true", bsub=bsub)
    with started(*command) as process:
        assert f"job:\nScratch is temporary\n{refusal}" in finish(process, code=1, timeout=60)[1]


def test_nothing_is_cancelled_or_submitted_again_after_an_answer_without_a_number(site):
    qsub = "echo x >>submitted; echo Welcome to Stampede3"
    with started(*site("pbs: {interface: lo", qsub=qsub, qdel="touch cancelled")) as process:
        assert "does not tell which" in finish(process, code=1)[1]
    assert Path("submitted").read_text() == "x\n"
    assert not Path("cancelled").exists()
