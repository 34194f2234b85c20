"""Run the code in the manual."""

import doctest
import json
import os
import re
import shlex
import shutil
import subprocess
import warnings

import numpy as np
import pandas
import pytest

import equirisk
from equirisk._spelling import on_command_line
from equirisk.cli._parser import _COMMANDS

import examples
from support import PROJECT, need, run_r

DOCS = PROJECT / "docs"
PAGES = [PROJECT / "README.md", *sorted(DOCS.rglob("*.md"))]
# The guide on SLURM is followed in `cluster/test_slurm.py`.
WITH_CODE = [page for page in PAGES if examples.blocks(page) and page.name != "slurm.md"]
SHAPES = PROJECT / "tests" / "data" / "shapes"


def name_of(page):
    return str(page.relative_to(PROJECT))


@pytest.fixture(scope="module")
def public_data(tmp_path_factory):
    need("Rscript")
    folder = tmp_path_factory.mktemp("survival")
    examples.save_public_data(folder)
    return folder


def need_reticulate():
    check = 'stopifnot(packageVersion("reticulate") >= "1.39")'
    if subprocess.run([examples.rscript(), "-e", check], capture_output=True).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs reticulate 1.39 or later")


@pytest.mark.slow
@pytest.mark.manual
@pytest.mark.parametrize("page", WITH_CODE, ids=name_of)
def test_a_page_can_be_followed(page, tmp_path, request):
    text = page.read_text(encoding="utf-8")
    if examples.PUBLIC_DATA in text or "```r" in text:
        shutil.copytree(request.getfixturevalue("public_data"), tmp_path, dirs_exist_ok=True)
    if "library(reticulate)" in text:
        need_reticulate()
    with on_command_line(False):
        examples.run_page(page, tmp_path)
    if page.parent.name == "guides":
        assert examples.has_drawn_its_figures(page, tmp_path)


@pytest.mark.parametrize(
    ("block", "problem"),
    [
        ("```console\n$ echo 0.31\n0.32\n```", "The manual shows"),
        ("```console\n$ seq 3\n3\n...\n1\n```", "The manual shows"),
        ("```console\n$ seq 3\n1\n3\n```", "The manual shows"),
        ("```sh\nfalse\ntrue\n```", "false"),
        ("```pycon\n>>> 1 + 1\n3\n```", "Expected"),
        ("```text\nequirisk run\n```", "Nothing runs"),
    ],
)
def test_a_page_that_is_wrong_is_found_out(tmp_path, block, problem):
    (tmp_path / "page.md").write_text(block)
    with pytest.raises(AssertionError, match=problem):
        examples.run_page(tmp_path / "page.md", tmp_path)


def test_only_the_commands_that_ci_runs_are_left_to_it():
    installing = {
        block.code
        for page in PAGES
        for block in examples.blocks(page)
        if block.code.startswith(examples.INSTALLING)
    }
    assert sorted(code.split()[-1] for code in installing) == [".venv/bin/pytest", "quick"]


@pytest.fixture
def quick(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    study = equirisk.Study.load("quick").replace(replicates=50)
    return equirisk.run_study(study, client=client, output="quick.nc")


def test_plain_xarray_and_R_get_the_stored_numbers(quick):
    code = [block.code for block in examples.blocks(DOCS / "reference" / "results.md")]
    cell = quick.sel(scenario="Alt3", sample_size="300x300", censoring="exp(0.002)")
    rate = cell.rejection_rate.values[0]
    paired = equirisk.paired_difference(cell, "probability", "intensity")
    strict = equirisk.rejection_rates(cell, alpha=0.01).rate.values[0]
    expected = [rate, strict, paired.difference, paired.se]

    names = {}
    exec(next(text for text in code if "import xarray" in text), names)
    np.testing.assert_allclose([names[n] for n in ("rate", "strict", "difference", "se")], expected)
    printed = run_r(next(text for text in code if "ncdf4" in text), ["ncdf4"])
    np.testing.assert_allclose([float(word) for word in printed.split()], expected, rtol=1e-6)


def test_each_shape_of_file_gives_the_same_patients(cli):
    page = (DOCS / "reference" / "data.md").read_text(encoding="utf-8")
    commands = re.findall(r"\| `(equirisk test \w+\.\w+ .*?)`", page)
    assert len(commands) >= 8
    for command in commands:
        name, *options = shlex.split(command)[2:]
        out = cli("test", SHAPES / name, *options, "--tau", 90, "--margin", 0.3, "--json").out
        assert [group["n"] for group in json.loads(out)["groups"]] == [60, 60]


def test_each_layout_of_states_is_read(cli):
    page = (DOCS / "reference" / "states.md").read_text(encoding="utf-8")
    commands = re.findall(r"\| `(\w+\.csv .*?)`", page)
    assert len(commands) >= 5
    for command in commands:
        name, *options = shlex.split(command)
        options += ["--multi-state", "--group", "arm", "--tau", 30, "--json"]
        assert json.loads(cli("test", SHAPES.with_name("layouts") / name, *options).out)[
            "transitions"
        ]


@pytest.mark.slow
@pytest.mark.manual
def test_the_whole_commands_in_running_text_run(cli, quick):
    """Those of `test` have the two tests above. A word in capitals stands for the reader's own."""
    shutil.copy("quick.nc", "paper.nc")
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    commands = set(re.findall(r"`equirisk ((?:init|summary|report|run|replay) [^`A-Z]+)`", text))
    assert len(commands) >= 6
    for command in sorted(commands):
        assert cli(*shlex.split(command)).out, command


@pytest.mark.slow
@pytest.mark.manual
def test_the_examples_in_the_help_run(cli):
    helps = "\n".join(cli(command, "--help").out for command in _COMMANDS)
    commands = re.findall(r"^  equirisk (.*)", helps.replace("\\\n", ""), re.MULTILINE)
    assert len(commands) == 3
    assert all(cli(*shlex.split(command)).out for command in commands)


@pytest.mark.parametrize("page", [*PAGES, PROJECT / "CONTRIBUTING.md"], ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.manual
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
