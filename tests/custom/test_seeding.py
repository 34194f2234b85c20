"""Functions that take their random numbers from the global generators."""

import random
import subprocess
import sys
import warnings
from functools import partial

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import equirisk
from equirisk import open_result

import examples
from support import (
    PROJECT,
    SAME_LAW_P,
    finish,
    in_this_process,
    job_text,
    simulated_patients,
    small_study,
    started_on_a_cluster,
    write_files,
)

MINE = """
    import random
    import numpy as np
    from scipy import stats
    np.random.seed(1)

    def patients(n1, n2, *, rng):
        time = np.random.uniform(0, 40, n1 + n2) + stats.uniform.rvs(0, 40, n1 + n2)
        return {"time": time, "event": np.ones(n1 + n2), "group": np.repeat([1, 2], [n1, n2])}

    def luck(patients, *, rng, **_):
        draws = {"numpy": np.random.random(), "python": random.random(), "own": rng.random()}
        return {"p_value": stats.uniform.rvs(), "statistic": patients.time.sum(), **draws}
"""
JOB = job_text(
    'methods.luck = { test = "mine.py:luck", margin = 1 }', 2000, 'generator = "mine.py:patients"'
)


@pytest.mark.slow
def test_replicates_differ_and_keep_their_bits_on_two_workers(tmp_path):
    write_files(tmp_path, {"mine.py": MINE, "job.toml": JOB})
    with started_on_a_cluster("run", "job.toml", "--workers", 2, cwd=tmp_path) as process:
        assert "Warning" not in finish(process)[1]
    result, here = open_result(tmp_path / "job.nc"), in_this_process(tmp_path / "job.toml")["luck"]
    assert len(np.unique(result.statistic)) == 2000
    np.testing.assert_array_equal(result.statistic.squeeze(), here.statistic)
    np.testing.assert_array_equal(result.p_value.squeeze(), here.p_value)

    draws = np.array([here.p_value, *here.numbers.values()])
    assert all(stats.kstest(row, "uniform").pvalue > SAME_LAW_P for row in draws)
    assert np.abs(np.corrcoef(draws) - np.eye(4)).max() < 0.1  # 4.5 standard errors


def in_a_fresh_process(test):
    """The threads of the tests' scheduler draw from `random` too, at moments of their own."""

    def with_filters(filters):  # pytest's, which make some warnings errors
        warnings.filters[:] = filters
        test()

    def run():
        pickled = cloudpickle.dumps(partial(with_filters, warnings.filters))
        command = [sys.executable, "-c", "import pickle, sys; pickle.load(sys.stdin.buffer)()"]
        subprocess.run(command, input=pickled, cwd=PROJECT / "tests", check=True)

    return run


@pytest.mark.slow
@in_a_fresh_process
def test_what_a_callable_took_from_a_library_is_seeded_too():
    frozen, uniform, draw = stats.norm(0, 1), np.random.uniform, random.random

    def luck(patients, **_):
        return {"p_value": uniform(), "frozen": frozen.rvs(), "python": draw()}

    study = small_study(methods={"luck": {"test": luck, "margin": 1}}, replicates=6)
    first, again = (in_this_process(study)["luck"] for _ in range(2))
    for name in ("frozen", "python"):
        assert len(set(first.numbers[name])) == 6
        np.testing.assert_array_equal(first.numbers[name], again.numbers[name])
    np.testing.assert_array_equal(first.p_value, again.p_value)


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
@in_a_fresh_process
def test_an_analysis_repeats_with_its_seed_and_leaves_the_callers_generator_alone():
    def luck(patients, **_):
        return {"p_value": np.random.random()}  # noqa: NPY002

    columns = {"time": "time", "event": "event", "group": "group", "censored": []}
    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    p_values = [
        equirisk.analyze(simulated_patients(), **columns, tau=90, margins=1, method=luck, rng=seed)
        .tests[0]
        .p_value
        for seed in (1, 1, 2)
    ]
    assert p_values[0] == p_values[1] != p_values[2]
    assert before == (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002


SEEDED_ONCE = MINE.replace("np.random.seed(1)", "ONCE = np.random.default_rng(1)").replace(
    "np.random.uniform(0, 40, n1 + n2) + stats.uniform.rvs", "ONCE.uniform"
)
SEEDED_WITHIN = MINE.replace("time = np.random", "np.random.seed(42); time = np.random")
KEEPS_ITS_FIRST = MINE.replace("np.random.seed(1)", "KEPT = {}").replace(
    "time = np.random", "time = KEPT.setdefault('shift', rng.random()) + np.random"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "is_repeatable", "has_equal_patients", "has_two_answers"),
    [
        pytest.param(MINE, "true", False, False, id="sound"),
        pytest.param(SEEDED_ONCE, "true", False, True, id="seeded once"),
        pytest.param(SEEDED_ONCE, "false", True, False, id="seeded once, and said not to repeat"),
        pytest.param(SEEDED_WITHIN, "true", True, False, id="seeded within"),
        pytest.param(KEEPS_ITS_FIRST, "true", False, True, id="keeps its first draw"),
    ],
)
def test_replicates_that_depend_on_each_other_are_pointed_out(
    code, is_repeatable, has_equal_patients, has_two_answers, cli, joined
):
    write_files(".", {"mine.py": code, "job.toml": f"repeatable = {is_repeatable}\n{JOB}"})
    err = cli("run", "job.toml", "--replicates", 3, *joined).err
    assert ("'patients' gave the same data" in err) == has_equal_patients
    assert ("patients or luck gave two different answers" in err) == has_two_answers


@pytest.mark.slow
def test_the_manuals_wald_resumes_when_it_is_passed_from_python(tmp_path, client, computed):
    guide = examples.blocks(PROJECT / "docs" / "guides" / "own-study.md")
    functions = next(block.code for block in guide if block.file == "mine.py")
    study = """
def patients(n1, n2, *, rng, gap):
    group = np.repeat([1, 2], [n1, n2])
    risk = np.where(group == 1, 0.2, 0.2 + gap)
    return {"time": rng.uniform(0, 90 / risk), "event": np.ones(n1 + n2), "group": group}

study = equirisk.Study(
    replicates=30, tau=90, sample_sizes=[50], censoring=["adm(90)"],
    scenarios={"risk": {"generator": patients, "options": {"gap": 0.1}}},
    methods={"wald": {"test": wald, "margin": 0.1}},
)
"""
    script = f"import equirisk\n{functions}{study}"
    first = f"{script}equirisk.run_study(study, workers=1, output='wald.nc')"
    subprocess.run([sys.executable, "-c", first], cwd=tmp_path, check=True)

    names = {"__name__": "__main__"}
    stats.norm.rvs(size=3)  # the library's objects have another state here
    exec(script, names)
    longer = names["study"].replace(replicates=40)
    assert equirisk.run_study(longer, client=client, output=tmp_path / "wald.nc").completed == 40
    assert sum(computed) < 20
