"""Stored work on a user's code is checked before it is reused, and can be discarded."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from equirisk import InputError, open_result, run_study

from support import CHECKED, TRIED, job_text, small_study, write_files

pytestmark = pytest.mark.slow

MINE = """
    import os, time
    import numpy as np

    def reads(patients, *, rng, **_):
        text = open("factor.txt").read()
        if text == "broken" and rng.random() > 0.8:
            raise ValueError(text)
        factor = 0.25 if text == "broken" else float(text)
        return {"p_value": factor, "seconds": time.time(), "process": os.getpid()}

    def unseeded(patients, **_):
        return {"p_value": np.random.default_rng().random()}

    def patients(n1, n2, *, rng):
        time = rng.uniform(1, 300 * float(open("factor.txt").read()), n1 + n2)
        return {"time": time, "event": np.ones(n1 + n2), "group": np.repeat([1, 2], [n1, n2])}
"""
TABLES = 'methods.mine = { test = "mine.py:reads", margin = 1 }\nmethods.tost.margin = 0.3'


@pytest.fixture
def run(cli, joined):
    write_files(".", {"mine.py": MINE, "factor.txt": "0.5", "job.toml": job_text(TABLES, 20)})
    return lambda *arguments, code=0: cli("run", "job.toml", *arguments, *joined, code=code)


def p_values():
    return np.unique(open_result("job.nc").p_value.sel(method="mine")).tolist()


def test_an_edit_that_no_hash_sees_stops_the_run(run, computed):
    run()
    run("--replicates", 25)  # its running time and process differ, which is no change
    before = Path("job.nc").read_bytes()
    Path("factor.txt").write_text("0.25")
    err = run("--replicates", 30, "--overwrite", code=2).err
    assert "had p_value = 0.5, and now has p_value = 0.25" in err
    assert "--recompute mine" in err
    assert Path("job.nc").read_bytes() == before
    assert p_values() == [0.5]

    computed.clear()
    run("--replicates", 30, "--recompute", "mine")
    assert sum(computed) == 30 + 5 + TRIED  # the other method's work is kept
    assert p_values() == [0.25]


@pytest.mark.parametrize("changed", ["20x20", "30x30"])
def test_every_sample_size_is_checked(run, changed):
    by_size = "def reads(p, **_): return {'p_value': float(open(f'{len(p) // 2}.txt').read())}"
    job = job_text(TABLES, 5).replace("[20]", "[20, 30]")
    write_files(".", {"mine.py": by_size, "20.txt": "0.5", "30.txt": "0.5", "job.toml": job})
    run()
    Path(f"{changed[:2]}.txt").write_text("0.1")
    assert f"sample size {changed}" in run(code=2).err


def test_a_recomputation_that_stops_resumes_without_the_old_work(run, cli, joined):
    run()
    Path("factor.txt").write_text("broken")
    Path("job.toml").write_text("replicates_per_task = 1\n" + Path("job.toml").read_text())
    err = run("--recompute", "mine", code=1).err
    command = shlex.split(re.search("To resume: equirisk (.*)", err)[1])
    assert command == ["run", "job.toml", *joined]
    assert 0.5 not in p_values()
    Path("factor.txt").write_text("0.25")
    cli(*command)
    assert p_values() == [0.25]
    assert not Path("job.nc.checkpoint").exists()


def test_a_changed_generator_is_found_in_a_checkpoint(run, computed):
    job = job_text("methods.tost.margin = 0.3", 20, 'generator = "mine.py:patients"')
    Path("job.toml").write_text(job)
    run("--shard", "0/2")
    Path("factor.txt").write_text("0.9")
    assert "with --recompute." in run("--shard", "1/2", code=2).err
    assert "does not go with --shard" in run("--shard", "1/2", "--recompute", code=2).err
    computed.clear()
    run("--recompute")
    assert sum(computed) == 20 + TRIED
    assert not Path("job.nc.checkpoint").exists()


def test_a_function_that_cannot_repeat_must_say_so(run, computed):
    job = job_text(TABLES.replace("reads", "unseeded"), 20)
    Path("job.toml").write_text(job)
    assert "two different answers" in run().err
    assert "set repeatable = false" in run("--replicates", 25, code=2).err
    Path("job.toml").write_text(f"repeatable = false\n{job}")
    assert "Reusing 40 of 50" in run("--replicates", 25).err


def test_built_in_methods_can_be_recomputed_too(client, computed, tmp_path):
    study, output = small_study(), tmp_path / "study.nc"
    first = run_study(study, client=client, output=output)
    computed.clear()
    assert run_study(study, client=client, output=output, recompute="intensity").equals(first)
    assert sum(computed) == first.p_value.size / 2
    with pytest.raises(InputError, match="Did you mean 'intensity'"):
        run_study(study, client=client, output=output, recompute=["intensty"])
    with pytest.raises(InputError, match="Give an output"):
        run_study(study, client=client, recompute=True)
    with pytest.raises(InputError, match="changed: seed"):
        run_study(study.replace(seed=1), client=client, output=output, recompute="intensity")
    assert open_result(output).equals(first)


def test_versions_of_imported_packages_outlast_an_extension(run, cli, monkeypatch, computed):
    def install(version):
        metadata = f"Metadata-Version: 2.1\nName: some-stats\nVersion: {version}\n"
        files = {"some_stats-1.dist-info/METADATA": metadata, "somestats.py": "P = 0.5"}
        write_files("site-packages", files | {"some_stats-1.dist-info/top_level.txt": "somestats"})

    install("1.0")
    monkeypatch.syspath_prepend(Path("site-packages").absolute())
    lazy = "def reads(patients, **_):\n    import somestats\n    return {'p_value': somestats.P}"
    Path("mine.py").write_text(lazy)
    run()
    install("2.0")
    computed.clear()
    run("--replicates", 21)
    assert sum(computed) == CHECKED + 2 * (TRIED + 1)
    attributes = open_result("job.nc").attrs
    assert json.loads(attributes["versions"])["some-stats"] == "2.0"
    (earlier,) = json.loads(attributes["earlier_versions"])
    assert earlier["versions"]["some-stats"] == "1.0"
    cli("report", "job.nc")
    assert "Earlier versions" in Path("job.html").read_text()
