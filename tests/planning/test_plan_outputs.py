"""A plan on the command line: its options, its paragraph, its figure and its page."""

import html
import inspect
import json
import re
from pathlib import Path

import pytest

import equirisk
from equirisk.cli._parser import build_parser

COMMAND = (
    "plan --probabilities 0.15,0.1 0.16,0.1 --tau 24 --margin 0.12 --margin 0.005 --one-sided "
    "--alpha 0.025 --distance end --cause 1 --accrual 18 --study-end 36 --dropout 0.1,0.15 "
    "--dropout 0.2 --sample-size 100x200 --replicates 100 --seed 7 --time-unit months"
)


def options_of(command):
    (commands,) = (a for a in build_parser()._actions if a.dest == "command")
    return {action.dest: action for action in commands.choices[command]._actions}


def test_options_that_plan_shares_with_test_are_the_same_options():
    ours, theirs = options_of("plan"), options_of("test")
    for name in ours.keys() & theirs.keys():
        form = ("option_strings", "nargs", "type", "choices", "__class__")
        assert [getattr(ours[name], a) for a in form] == [getattr(theirs[name], a) for a in form]
    of_data_alone = "data n counts exposure dropouts lost times check_level compare_models"
    of_its_figures = "export forest title size ticks"
    assert theirs.keys() - ours.keys() == {*of_data_alone.split(), *of_its_figures.split()}


def test_arguments_that_plan_shares_with_analyze_have_the_same_defaults():
    ours, theirs = (inspect.signature(f).parameters for f in (equirisk.plan, equirisk.analyze))
    differing = {n for n in ours.keys() & theirs.keys() if ours[n].default != theirs[n].default}
    assert differing == {"bootstrap", "margin", "seed"}  # a plan needs a margin, and always repeats


def test_the_paragraph_the_table_the_figure_and_the_page(cli, joined):
    label = "<b>relapse</b> $x"
    outputs = ["--plot", "power.svg", "--report", "plan.html", "--cause-label", f"1={label}"]
    answer = json.loads(cli(*COMMAND.split(), *outputs, "--json", *joined).out)
    power, level = answer["power"], answer["type_one_error"]["rate"]
    for statement in (
        "non-inferiority of group 2 to the control, group 1",
        f"probabilities of {label} at 24 months",
        "margin is 12 percentage points",
        "one-sided level 0.025",
        "constant over time",
        f"for {label}, 15% in group 1 and 16% in group 2; for cause 2, 10% in every group",
        "evenly over 18 months, and analysed 36 months after the first",
        "lost by 24 months would be 10% in group 1 and 15% in group 2",
        f"300 patients (100 in group 1 and 200 in group 2) give a power of {100 * power:.1f}%",
        f"100 simulated trials (equirisk {equirisk.__version__}, seed 7;",
        f"standard error {10 * (power * (1 - power)) ** 0.5:.2g} percentage points",
        f"type I error in 100 simulated trials was {100 * level:.1f}%",
    ):
        assert statement in answer["protocol"]
    assert [variant["assumptions"] for variant in answer["variants"]] == [
        {"margin": margin, "dropout": dropout}
        for margin in (0.12, 0.005)
        for dropout in ([0.1, 0.15], 0.2)
    ]
    page = Path("plan.html").read_text()
    assert answer["protocol"] in html.unescape(page)
    assert "<b>" not in page
    assert all(part in page for part in ("What the answer depends on", "Farrington CP", "<img"))
    assert "Drop-out 0.1,0.15" in Path("power.svg").read_text()


def test_the_figure_draws_each_variants_curve(client):
    found = equirisk.plan(
        probabilities=[[0.2]] * 3,
        reference=1,
        tau=1,
        margin=0.3,
        sample_size=(40, 20),
        vary={"margin": [0.4]},
        replicates=20,
        client=client,
    )
    (axes,) = equirisk.plot_plan(found).axes
    curves = [line.get_xydata().tolist() for line in axes.lines if len(line.get_xdata()) > 1]
    assert curves == [[[p.n1 + 2 * p.n2, p.power] for p in v.curve] for v in found.variants]


def test_causes_are_printed_by_name(cli, joined):
    pilot = "--pilot example --time days --event outcome --censored censored --group arm"
    question = f"plan {pilot} --tau 90 --margin 0.2 --sample-size 100 --replicates 4"
    name = json.loads(cli(*question.split(), "--json", *joined).out)["causes"][1]
    assert re.search(rf"cause\s+=\s+{name},", cli(*question.split(), "--cause", name, *joined).out)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [(["--plot", "power.gif"], "figure format"), (["--report", "plan.pdf"], "HTML page")],
)
def test_outputs_are_checked_before_any_work(cli, joined, computed, outputs, message):
    assert message in cli(*COMMAND.split(), *outputs, *joined, code=2).err
    assert not computed
