import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import equirisk
from equirisk.cluster import _local

from support import PROJECT, assert_bit_identical, write_job

EXAMPLE = (
    "test example --time days --event outcome --censored censored --group arm --tau 90".split()
)
COUNTS = "test --n 213 482 --counts 17,18,6 29,60,31 --exposure 17121 36489 --tau 90".split()
PLAN = "plan --probabilities 0.3 0.3 --tau 1 --margin 0.2".split()


@pytest.fixture
def joined(client):
    return "--scheduler", client.scheduler.address


@pytest.fixture
def job(tmp_path):
    return write_job(tmp_path / "job.toml")


def test_init_dry_run_run_summary_report(cli, joined, client):
    cli("init")
    assert "exists already" in cli("init", code=2).err
    plan = cli("run", "study.toml", "--dry-run").out
    assert all(
        word in plan for word in ("0.115612", "alternative", "32,000 tests", "Estimated time")
    )
    assert os.listdir() == ["study.toml"]
    ran = cli("run", "study.toml", "--replicates", 20, *joined)
    assert ran.out.endswith("Results: study.nc\n")
    assert cli("summary", "study.nc").out in ran.out
    assert client.submit(abs, -1).result() == 1  # the cluster we joined is still up
    cli("report", "study.nc", "-o", "page.html")
    assert Path("page.html").stat().st_size > 100_000


def test_shards_then_a_plain_run(cli, job, joined, client, computed):
    client.write_scheduler_file("scheduler.json")
    cli("run", job, "--shard", "0/3", "--scheduler", "scheduler.json")
    cli("run", job, "--shard", "2/3", *joined)
    assert f"UNFINISHED: {sum(computed)} of 80" in cli("summary", "job.nc").out
    cli("run", job, *joined)
    assert sum(computed) == 80
    assert_bit_identical(equirisk.open_result("job.nc"), equirisk.run_study(job, client=client))


def test_replay_gives_the_stored_numbers(cli, job, joined):
    cli("run", job, *joined)
    stored = equirisk.open_result("job.nc").isel(censoring=1, replicate=17)
    for source in (job, "job.nc"):
        out = cli("replay", source, "--censoring", "exp(0.002)", "--replicate", 17).out
        assert f"statistic: {stored.statistic.item():.6g}" in out
        assert f"p = {stored.p_value.item():.4g} from {stored.bootstrap_draws.item()} draws" in out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run nothing", "bundled name: .*'paper'"),
        ("run quick -o missing/out.nc", "does not exist"),
        ("run quick -o .", "is a folder"),
        ("run job.toml -o job.toml --overwrite", "replace the job file"),
        ("run quick --replicates 0", "--replicates"),
        ("run paper --replicates 9000000", "limit is"),
        ("run quick --shard 3/3", "I from 0"),
        ("run quick --jobs 2", "need a batch cluster"),
        ("run quick --cluster slurm --workers 2", "--jobs"),
        ("run quick --cluster slurm --shard 0/2", "Leave out --cluster"),
        ("run quick --scheduler a:1 --workers 2", "Leave out"),
        ("summary job.toml", "not a NetCDF"),
        ("summary none.nc", "no result file"),
        ("replay job.toml --replicate 0", "Give --censoring"),
        ("replay job.toml --censoring adm(90) --replicate 40", "from 0 to 39"),
        ("init --from slurn", "Did you mean 'slurm'"),
        ("test --tau 1", "Give a DATA file"),
        ("test example --tau 1 --time days", "--event"),
        ("test absent.csv --tau 1 --time a --event b --group c", "Cannot read absent.csv"),
        (f"{' '.join(EXAMPLE)} --plot figure.bmp", r"\.png"),
        (f"{' '.join(EXAMPLE)} --margin 0,1", "decimal point"),
        (f"{' '.join(EXAMPLE)} --none-censored", "contradicts"),
        (f"{' '.join(COUNTS)} --follow-up 30", "needs a DATA file"),
        ("plan --probabilities 0.1 0.3 --tau 1 --margin 0.1", "not below the margin"),
    ],
)
def test_bad_input_exits_2_before_any_cluster_starts(cli, job, monkeypatch, command, message):
    monkeypatch.setattr(_local, "LocalCluster", lambda **_: pytest.fail("a cluster was started"))
    answer = cli(*command.split(), code=2)
    assert re.search(message, answer.err)
    assert not answer.out
    assert os.listdir() == ["job.toml"]


def test_json_from_counts_matches_the_library(cli):
    answer = json.loads(
        cli(*COUNTS, "--margin", 0.05, "--margin", 0.087, "--seed", 1, "--json").out
    )
    groups = [equirisk.GroupSummary(g["n"], g["events"], g["exposure"]) for g in answer["groups"]]
    direct = equirisk.similarity_test(*groups, tau=90, margin=0.087, censoring="adm(90)", rng=1)
    assert answer["tests"][1] == direct.to_dict()
    assert (answer["statistic"], answer["causes"]) == (direct.statistic, ["1", "2", "3"])
    assert [group["label"] for group in answer["groups"]] == ["1", "2"]


@pytest.mark.parametrize(
    ("name", "start"), [("f.png", b"\x89PNG"), ("f.pdf", b"%PDF"), ("f.SVG", b"<?xml")]
)
def test_plots(cli, name, start):
    out = cli(*EXAMPLE, "--bootstrap", 200, "--method=probability", "--plot", name).out
    assert "Codes taken as censored: censored" in out
    assert re.search(r"seed \d+", out)
    assert Path(name).read_bytes().startswith(start)


def test_plan_as_json(cli, joined):
    question = "plan --probabilities 0.2,0.1 0.22,0.1 --tau 1 --margin 0.15 --sample-size 100x150"
    answer = json.loads(cli(*question.split(), "--replicates", 200, "--json", *joined).out)
    assert answer["sample_size"] == [100, 150]
    assert answer["expected_events"][1] == pytest.approx([33, 15])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "rich"}),
        (
            [*EXAMPLE, "--margin", "0.1"],
            {"dask", "distributed", "xarray", "matplotlib", "pydantic"},
        ),
        (
            [*EXAMPLE, "--margin", "0.1", "--bootstrap", "100", "--report", "r.html"],
            {"dask", "distributed"},
        ),
        (["run", "job.toml"], {"distributed", "matplotlib"}),
        (["run", "job.toml", "--shard", "0/2"], {"dask", "distributed", "xarray", "pandas"}),
        (
            [*PLAN, "--sample-size", "50", "--replicates", "100"],
            {"dask", "distributed", "xarray", "pandas", "matplotlib"},
        ),
    ],
)
def test_commands_import_only_what_they_use(tmp_path, job, arguments, unwanted):
    command = [sys.executable, "-X", "importtime", "-m", "equirisk", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & unwanted


def test_the_bundled_data_come_from_their_script(tmp_path):
    script = shutil.copy(PROJECT / "examples" / "make_simulated_readmissions.py", tmp_path)
    subprocess.run([sys.executable, script], check=True)
    name = "simulated_readmissions.csv"
    assert (tmp_path / name).read_text() == (PROJECT / "examples" / name).read_text()
