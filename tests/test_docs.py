"""Run the code in the manual."""

import doctest
import json
import re
import shlex
import shutil
import warnings

import numpy as np
import pandas
import pytest

import equirisk

from support import PROJECT, run_r

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


SHAPES = PROJECT / "tests" / "data" / "shapes"


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def having(language):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.name
    )


@pytest.fixture
def quick(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    study = equirisk.Study.load("quick").replace(replicates=50)
    return equirisk.run_study(study, client=client, output="quick.nc")


@having("python")
def test_python_examples(page, quick, client, capsys):
    exec("\n".join(blocks(page, "python")), {"client": client})
    assert capsys.readouterr().out


def test_plain_xarray_and_R_get_the_stored_numbers(quick):
    page = PROJECT / "docs" / "results.md"
    cell = quick.sel(scenario="Alt3", sample_size="300x300", censoring="exp(0.002)")
    rate = cell.rejection_rate.values[0]
    paired = equirisk.paired_difference(cell, "probability", "intensity")
    strict = equirisk.rejection_rates(cell, alpha=0.01).rate.values[0]
    expected = [rate, strict, paired.difference, paired.se]

    names = {}
    exec(blocks(page, "python")[-1], names)
    np.testing.assert_allclose([names[n] for n in ("rate", "strict", "difference", "se")], expected)
    printed = run_r("\n".join(blocks(page, "r")), ["ncdf4"])
    np.testing.assert_allclose([float(word) for word in printed.split()], expected, rtol=1e-6)


@pytest.fixture(scope="module")
def survival_data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survival")
    run_r(blocks(PROJECT / "docs" / "walk-through.md", "r")[0], cwd=folder)
    return folder / "survival.RData"


def test_each_shape_of_file_gives_the_same_patients(cli):
    commands = re.findall(
        r"\| `(equirisk test \w+\.\w+ .*?)`", (PROJECT / "docs/testing-data.md").read_text()
    )
    assert len(commands) >= 8
    for command in commands:
        name, *options = shlex.split(command)[2:]
        out = cli("test", SHAPES / name, *options, "--tau", 90, "--margin", 0.3, "--json").out
        assert [group["n"] for group in json.loads(out)["groups"]] == [60, 60]


def test_each_layout_of_states_is_read(cli):
    page = (PROJECT / "docs/pathways.md").read_text()
    commands = re.findall(r"\| `(\w+\.csv .*?)`", page)
    assert len(commands) >= 5
    for command in commands:
        name, *options = shlex.split(command)
        options += ["--multi-state", "--group", "arm", "--tau", 30, "--json"]
        assert json.loads(cli("test", SHAPES.with_name("layouts") / name, *options).out)[
            "transitions"
        ]


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
@having("console")
def test_commands_print_what_the_manual_shows(page, cli, request):
    for block in blocks(page, "console"):
        command, *shown = block.replace("\\\n", "").splitlines()
        if "survival.RData" in command:
            shutil.copy(request.getfixturevalue("survival_data"), ".")
        printed = cli(*shlex.split(command)[2:]).out.splitlines()
        assert [line for line in shown if line not in (*printed, "...")] == []


@having("toml")
def test_job_examples_load(page, tmp_path):
    (tmp_path / "mine.py").write_text("\n".join(blocks(page, "py")))
    (tmp_path / "job.toml").write_text("\n".join(blocks(page, "toml")))
    assert equirisk.Study.load(tmp_path / "job.toml").scenarios


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_every_public_name_has_an_example_that_runs(quick):
    runner, known = doctest.DocTestRunner(), {"equirisk": equirisk, "pandas": pandas}
    for name in set(equirisk.__all__) - {"__version__"}:
        text = getattr(equirisk, name).__doc__
        example = doctest.DocTestParser().get_doctest(
            text, known | {"warnings": warnings}, name, None, None
        )
        assert example.examples, name
        with warnings.catch_warnings():
            runner.run(example)
    assert runner.failures == 0
