"""The tables, figures and page of a trial, as files."""

import html
import re
import shlex
import subprocess
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import InputError

from support import need, simulated_patients

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
EXAMPLE = shlex.split(
    "test example --time days --event outcome --censored censored --group arm --tau 90 "
    "--margin 0.1 --distance end"
)
AWKWARD = "=50% ≥5 μg <b>$x_1$ & \\{"
DATA = simulated_patients(n=150, dropout=0.002, ends=(100, 100))
DATA = DATA.assign(arm=DATA.index % 3, w=1 + DATA.index % 2)


def analyze(group="group", **options):
    asked = {"tau": 90, "times": [30, 90], "margins": 0.3, "distance": "end", **options}
    return equirisk.analyze(DATA, time="time", event="event", group=group, **asked)


def texts(figure):
    return [text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text"))]


@pytest.fixture(scope="module")
def trial():
    labels = {0: "placebo", 1: AWKWARD}
    return analyze(one_sided=True, groups=[0, 1], group_labels=labels, cause=1)


def test_csv_has_every_digit_and_no_formula(trial, tmp_path):
    equirisk.write_tables(trial, tmp_path / "t.csv")
    table = pd.read_csv(tmp_path / "t.csv")
    risks, contrasts = table[table.measure == "probability"], table[table.measure != "probability"]
    np.testing.assert_allclose(risks.estimate, trial.risks.probability, rtol=1e-13)
    np.testing.assert_allclose(contrasts.upper, trial.contrasts.upper, rtol=1e-13)
    assert set(contrasts.group) == {f"'{AWKWARD}"}
    assert (set(contrasts.against), set(contrasts.level)) == ({"placebo"}, {0.9})


def test_word_has_the_tables_of_the_text_and_the_verdict(trial, tmp_path):
    equirisk.write_tables(trial, tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    last, risk = [cell.text for cell in document.tables[0].rows[-1].cells], trial.risks.iloc[-1]
    percent = f"{100 * risk.probability:.1f} ({100 * risk.lower:.1f} to {100 * risk.upper:.1f})"
    assert last == ["3", "90", AWKWARD, str(risk.at_risk), str(risk.events), percent]
    paragraphs = [paragraph.text for paragraph in document.paragraphs]
    assert sum(text.startswith("Table ") for text in paragraphs) == len(document.tables) == 3
    assert trial.tests[0].conclusion in paragraphs
    assert paragraphs[-1].startswith("Tipping point")


def compile_latex(analysis, folder):
    """Return the log, in the narrow page of the standard class."""
    need("pdflatex")
    equirisk.write_tables(analysis, folder / "t.tex")
    body = r"\documentclass{article}\begin{document}\input{t}\end{document}"
    (folder / "main.tex").write_text(body)
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "main"]
    subprocess.run(command, cwd=folder, capture_output=True, check=True)
    return (folder / "main.log").read_text(errors="replace")


def test_latex_compiles(trial, tmp_path):
    assert "Output written" in compile_latex(trial, tmp_path)


def test_latex_tables_of_several_arms_fit_the_page(tmp_path):
    labels = {0: "observation", 1: "Levamisole", 2: "Levamisole & 5-FU"}
    arms = analyze("arm", reference=0, group_labels=labels, time_unit="months")
    assert "Overfull" not in compile_latex(arms, tmp_path)


def test_a_long_latex_table_is_continued_and_keeps_every_row(tmp_path):
    labels = {0: "Standard of care with placebo infusion", 1: "Experimental therapy 20 mg/kg"}
    analysis = analyze(group_labels=labels, times=range(10, 91, 10))
    assert "too large" not in compile_latex(analysis, tmp_path)
    text = (tmp_path / "t.tex").read_text()
    assert "Continued." in text
    assert len(re.findall(r"^\d & \d+ & (Standard|Experimental)", text, re.MULTILINE)) == len(
        analysis.risks
    )


def test_the_page_has_methods_results_references_and_captions(trial, tmp_path):
    equirisk.write_report(trial, tmp_path / "r.html", title="A <trial>")
    page = (tmp_path / "r.html").read_text()
    assert "<h1>A &lt;trial&gt;</h1>" in page
    assert "<b>" not in page
    assert page.count("<table>") == page.count("<caption") > 3
    page, row = html.unescape(page), trial.contrasts.iloc[2]
    assert "Non-inferiority to the control, placebo, was tested at the one-sided level" in page
    assert f"was {100 * row.estimate:+.1f} percentage points (90% CI {100 * row.lower:+.1f}" in page
    for name in ("Aalen", "Farrington", "Koopman", "Wilson"):
        assert re.search(rf"<p>{name} [A-Z]+[ ,]", page)
    assert "Hainmueller" not in page


def test_all_arms_stand_in_one_figure_with_their_numbers_at_risk():
    arms = analyze("arm", reference=0, cause=1, weights="w", group_labels={2: "high dose"})
    figure = equirisk.plot_analysis(arms, title="Relapse", size=(6, 5), ticks=[0, 45])
    assert tuple(figure.get_size_inches()) == pytest.approx((6, 5))
    curves, at_risk, contrasts = figure.axes
    ends = [line.get_ydata()[-1] for line in curves.lines]
    assert ends == pytest.approx(
        arms.risks.query("cause == '1' and time == 90").probability.tolist()
    )
    assert contrasts.get_xticks().tolist() == [0, 45]
    numbers = [text.get_text() for text in at_risk.texts if not hasattr(text, "xycoords")][1:]
    expected = [str((DATA.time[DATA.arm == arm] >= t).sum()) for arm in range(3) for t in (0, 45)]
    assert numbers == expected
    assert {"Relapse", "high dose", "Number at risk (unweighted)"} <= set(texts(figure))
    assert not any("Similarity" in text for text in texts(figure))


@pytest.mark.parametrize(("options", "margin"), [({}, -0.3), ({"contrast": "ratio"}, 1 / 2)])
def test_the_forest_plot_puts_a_benefits_margin_on_its_side(options, margin):
    asked = {"one_sided": True, "groups": [0, 1], "cause": 1, "benefit": 1, **options}
    analysis = analyze(**asked, margins=2 if options else 0.3)
    lines = equirisk.plot_forest(analysis).axes[0].lines
    drawn = [(*line.get_xdata(), *line.get_ydata()) for line in lines if len(line.get_xdata()) == 2]
    early, at_tau = analysis.contrasts.query("cause == '1'")[len(options) :: 2].itertuples()
    expected = [(early.lower, early.upper, 0, 0), (margin, margin, 0.5, 1.5)]
    np.testing.assert_allclose(drawn[1:], [*expected, (at_tau.lower, at_tau.upper, 1, 1)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--report my.docx", "End the name in .html"),
        ("--export t.xlsx", "End it in .csv, .tex or .docx"),
        ("--forest f.jpg", "End it in .png, .pdf or .svg"),
        ("--plot f.png --forest f.png", "Two outputs are named"),
        ("--title Relapse", "--title needs --plot"),
        ("--forest f.png --ticks 30", "--ticks needs --plot"),
        ("--plot f.png --ticks 0,100", "--ticks must lie from 0 to tau = 90"),
        ("--plot f.png --size 700x500", "in inches"),
        ("--plot f.png --size 6x1.6", "needs a height of at least"),
    ],
)
def test_bad_outputs_are_refused_and_nothing_is_written(options, message, cli):
    assert message in cli(*EXAMPLE, *shlex.split(options), code=2).err
    assert not list(Path().iterdir())


def test_counts_have_no_tables(tmp_path):
    group = equirisk.GroupSummary(n=213, events=[17, 18, 6], exposure=17121)
    analysis = equirisk.analyze_summaries(group, group, tau=90, margins=0.2, bootstrap=100)
    assert analysis.risks.empty
    with pytest.raises(InputError, match="need the patients' times"):
        equirisk.write_tables(analysis, tmp_path / "t.csv")
    with pytest.raises(InputError, match="needs the patients' times"):
        equirisk.plot_forest(analysis)


def test_an_interval_that_widens_at_tau_itself_is_drawn():
    at_last_visit = DATA.assign(time=np.where(DATA.event > 0, 90, 100))
    for distance in ("end", "max"):
        asked = {"tau": 90, "cause": 1, "distance": distance, "margins": 0.1}
        analysis = equirisk.analyze(
            at_last_visit, time="time", event="event", group="group", **asked
        )
        (bar,) = equirisk.plot_analysis(analysis).axes[2].collections[-1].get_segments()
        row = analysis.contrasts.iloc[0]
        np.testing.assert_allclose(bar, [[90, row.lower], [90, row.upper]])


def test_what_is_tested_is_in_the_files_whatever_the_times(tmp_path):
    analysis = analyze(times=30, distance="mean", cause=1, where="w=1", time_unit="days")
    gap = analysis.aalen_johansen
    equirisk.write_tables(analysis, tmp_path / "t.csv")
    last = pd.read_csv(tmp_path / "t.csv").iloc[-1]
    assert (last.measure, last.upper) == ("difference of means", pytest.approx(gap.upper))
    equirisk.write_tables(analysis, tmp_path / "t.tex")
    assert f"to {100 * gap.upper:+.1f})" in (tmp_path / "t.tex").read_text()
    equirisk.write_report(analysis, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "restricted to the rows with w=1" in page
    assert "At 90 days, the probability of cause 1 was" in page


def test_the_files_have_the_rows_at_tau_and_the_largest_gap(tmp_path):
    analysis = analyze(times=30, distance="max", cause=1)
    gap, whole = analysis.aalen_johansen, analyze(distance="max", cause=1)
    for name, result in (("a", analysis), ("b", whole)):
        equirisk.write_tables(result, tmp_path / f"{name}.csv")
    rows = pd.read_csv(tmp_path / "a.csv")
    pd.testing.assert_frame_equal(rows, pd.read_csv(tmp_path / "b.csv"))
    last = rows.iloc[-1]
    assert (last.measure, last.level) == ("largest gap", 0.95)
    np.testing.assert_allclose([last.time, last.estimate], [gap.time, gap.gap])
    assert last.upper == pytest.approx(gap.upper_bound)
    equirisk.write_tables(analysis, tmp_path / "t.tex")
    assert f"1 & {gap.gap:.4f} &" in (tmp_path / "t.tex").read_text()


def test_the_files_say_who_was_analysed_and_what_was_pooled(tmp_path):
    table = DATA.assign(w=DATA.w.mask(DATA.index < 3).mask(DATA.index == 9, 0))
    asked = {"time": "time", "event": "event", "group": "group", "tau": 90, "weights": "w"}
    chosen = {"where": "arm<2", "drop_incomplete": True, "pool": "1,2=failure"}
    analysis = equirisk.analyze(table, **asked, **chosen, margins=0.3)
    equirisk.write_tables(analysis, tmp_path / "t.tex")
    equirisk.write_report(analysis, tmp_path / "r.html")
    caption = re.search("caption.*", (tmp_path / "t.tex").read_text())[0]
    methods = re.search("The analysis was restricted.*", (tmp_path / "r.html").read_text())[0]
    for text in (caption, methods):
        assert re.search("with arm.*2 rows were left out.*1 rows with a weight of 0.*as one", text)
