import logging
import shlex

import pytest
from distributed.system import memory_limit

from equirisk import InputError
from equirisk.cluster._config import JOB_CLASSES, load_config
from equirisk.cluster._job_script import example_script
from equirisk.cluster._machine import usable_cores, usable_memory
from equirisk.cluster._tuning import dask_settings


@pytest.fixture
def script(tmp_path):
    def make(text, folder=tmp_path, tls=True):
        (tmp_path / "site.yaml").write_text(text)
        return example_script(load_config(str(tmp_path / "site.yaml")), folder, tls)[0]

    return make


def test_a_users_file_works_as_it_is(script):
    text = script(
        "distributed: {worker: {memory: {spill: false}}}\n"
        "jobqueue:\n  pbs: {cores: null}\n  slurm:\n    cores: 16\n    memory: 32GB\n"
        "    walltime: 12:00:00\n    queue: long\n    interface: ib0\n"
        "    job_script_prologue: [module load python]\n    job-directives-skip: [--mem]\n"
    )
    assert {"#SBATCH -t 12:00:00", "#SBATCH -p long"} <= set(text.splitlines())
    assert "--mem=" not in text
    assert text.index("module load python") < text.index("export OMP_NUM_THREADS=1")
    for part in (
        "--nthreads 1",
        "--nworkers 16",
        "--interface ib0",
        "--dashboard-address 127.0.0.1:0",
        "--tls-key",
    ):
        assert part in text


@pytest.mark.parametrize("back_end", JOB_CLASSES)
def test_every_back_end_gets_tls_and_a_loopback_dashboard(script, back_end):
    extra = {"htcondor": ", disk: 1GB", "lsf": ", use-stdin: true"}.get(back_end, "")
    text = script(f"jobqueue: {{{back_end}: {{cores: 2, memory: 2GB{extra}}}}}")
    assert "tls://SCHEDULER" in text
    assert "--dashboard-address 127.0.0.1:0" in text


def test_dashboards_and_plain_tcp_on_request(script):
    text = script(
        "jobqueue: "
        "{slurm: {cores: 1, memory: 1GB, worker-extra-args: [--dashboard-address, ':9']}}",
        tls=False,
    )
    assert text.count("--dashboard-address") == 1
    assert "--tls" not in text


def test_paths_stay_text_in_the_script(script, tmp_path):
    folder = tmp_path / "a b; $(touch x) 100%"
    text = script("jobqueue: {slurm: {cores: 1, memory: 1GB}}", folder)
    assert str(folder / "keys" / "key.pem") in shlex.split(text.splitlines()[-1])
    assert '100%%/logs/%j.log"' in text
    assert (
        "\nrm"
        not in script("jobqueue: {slurm: {cores: 1, memory: 1GB}}", tmp_path / "x\nrm").split(
            "export"
        )[0]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("jobqueue: [", "not valid YAML"),
        ("cores: 4", "needs a `jobqueue:` section"),
        ("distributed: {}\njobque: {}", "Did you mean 'jobqueue'"),
        ("jobqueue: {slrum: {cores: 1}}", "needs a section named 'slurm'"),
        ("jobqueue: {slurm: {cores: 4}}", "needs `cores` and `memory`"),
        ("jobqueue: {slurm: {cores: 4, memory: lots}}", "jobqueue.slurm"),
        ("jobqueue: {slurm: {cores: 2, processes: 4, memory: 1GB}}", "processes must be"),
        ("jobqueue: {slurm: {cores: 1, memory: 1GB, job-script-prologue: hi}}", "must be a list"),
        ("jobqueue: {oar: {cores: 1}, sge: {cores: 1}}", "Keep the one"),
    ],
)
def test_bad_files(script, text, message):
    with pytest.raises(InputError, match=message):
        script(text)


def test_a_mistyped_key_is_pointed_out(script):
    with pytest.warns(UserWarning, match="Did you mean 'walltime'"):
        script("jobqueue: {slurm: {cores: 1, memory: 1GB, wall-time: '5'}}")


def test_bundled_files_by_name():
    assert [load_config(n).back_end for n in ("local", "slurm", "slurm_short")] == [
        None,
        "slurm",
        "slurm",
    ]


def test_a_slurm_allocation_limits_local_workers(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert usable_cores() == 1


def test_the_memory_is_that_which_dask_divides_among_workers():
    assert usable_memory() == memory_limit()


def test_a_connection_that_closes_after_the_cluster_logs_no_traceback():
    logger = logging.getLogger("distributed.batched")
    logger.setLevel(logging.INFO)
    with dask_settings({}):
        pass
    assert not logger.isEnabledFor(logging.INFO)
    assert logger.isEnabledFor(logging.ERROR)
