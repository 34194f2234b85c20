import csv
import html
import io
import subprocess
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import equirisk
from equirisk import GroupSummary, summary_table, write_report

from support import ALT3, MARGIN, need, small_study

FIGURES = [
    getattr(equirisk, f"plot_{n}")
    for n in ("power", "methods", "sample_size", "level", "nested_loop")
]
SCENARIO, OTHER, METHOD = "=1+<b>&_%$x^{$", "[a]|#~\\input", "_m $1$ <i>"


@pytest.fixture(scope="module")
def hostile(client):
    study = small_study(
        scenarios={SCENARIO: MARGIN, OTHER: ALT3},
        methods={
            METHOD: {"test": "probability", "margin": SCENARIO},
            "@x": {"test": "intensity", "margin": SCENARIO},
        },
    )
    return equirisk.run_study(study, client=client)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def assert_closed(self):
        assert not self.tags & {"b", "i", "script", "iframe"}
        assert all(link.startswith(("data:", "#")) for link in self.links)


def drawn_text(figure):
    svg = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg")
    return [
        element.text
        for element in ElementTree.fromstring(svg.getvalue()).iter()
        if element.tag.endswith("text")
    ]


def test_csv_holds_every_cell_and_no_formula(hostile):
    rows = list(csv.DictReader(io.StringIO(summary_table(hostile, "csv"))))
    assert [
        float(row["rejection_rate"]) for row in rows
    ] == hostile.rejection_rate.values.ravel().tolist()
    assert {row["scenario"] for row in rows} == {f"'{SCENARIO}", OTHER}
    assert {row["method"] for row in rows} == {METHOD, "'@x"}
    assert (rows[-1]["n1"], rows[-1]["censoring"], rows[-1]["hypothesis"]) == (
        "200",
        "exp(0.002)",
        "alternative",
    )


def test_the_papers_layout_puts_each_rate_in_its_place(result):
    last = summary_table(result, "markdown").splitlines()[-2:]
    for line, (number, method) in zip(last, enumerate(result.method.values), strict=True):
        entries = [f"{rate:.4f}" for rate in result.rejection_rate.values[:, 1, 1, number]]
        assert line.endswith(f"| {method} | {' | '.join(entries)} |")
    assert last[0].startswith("| 200x200 | exp(0.002) |")


def test_markdown_labels_stay_in_their_cell(hostile):
    from markdown_it import MarkdownIt

    page = MarkdownIt().enable("table").render(summary_table(hostile, "markdown"))
    assert all(f">{html.escape(label)}</th>" in page for label in (SCENARIO, OTHER))


def test_latex_compiles(hostile, tmp_path):
    need("pdflatex")
    body = summary_table(hostile, "latex")
    assert r"=1+\textless{}b\textgreater{}\&\_\%\$x\textasciicircum{}\{\$" in body
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout


def test_labels_stay_text_in_figures(hostile):
    text = [line.lstrip("\u200b") for line in drawn_text(equirisk.plot_methods(hostile))]
    assert {SCENARIO, OTHER, METHOD} <= set(text)


@pytest.mark.parametrize("draw", FIGURES)
@pytest.mark.parametrize(
    "select",
    [
        lambda r: r.isel(scenario=0, sample_size=0, censoring=0, method=0),
        lambda r: r.isel(scenario=[1], method=[1]),
        lambda r: r.assign(rejected=r.rejected.where(r.n1 > 100)),
    ],
    ids=["one cell", "no null", "unfinished"],
)
def test_figures_draw_any_grid(result, draw, select):
    figure = draw(select(result))
    assert isinstance(figure, Figure)
    with warnings.catch_warnings(action="error"):
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_figures_show_the_rates(result):
    rates = result.rejection_rate.values
    axes = equirisk.plot_power(result, method="intensity").axes[1]
    np.testing.assert_array_equal(axes.lines[1].get_ydata(), rates[:, 1, 1, 1])
    band = axes.collections[2].get_paths()[0].vertices[:, 1]
    assert band.max() == equirisk.rejection_rates(result).upper.values[:, 1, 1, 1].max()
    lines = equirisk.plot_sample_size(result).axes[0].lines
    np.testing.assert_array_equal(lines[0].get_ydata(), rates[1, :, 0, 0])
    lines = equirisk.plot_level(result).axes[1].lines
    np.testing.assert_array_equal(lines[0].get_ydata(), rates[0, :, 1, 0])
    steps = equirisk.plot_nested_loop(result).axes[0].patches[2]
    np.testing.assert_array_equal(steps.get_data().values, rates[..., 1].ravel())


def test_the_study_page_is_self_contained(hostile, tmp_path):
    write_report(hostile, tmp_path / "r.html", figures=tmp_path / "figures")
    page = Page(tmp_path / "r.html")
    page.assert_closed()
    assert all(text in page.text for text in (SCENARIO, METHOD, '"seed": 7', np.__version__))
    exported = list((tmp_path / "figures").iterdir())
    assert len(exported) == sum(link.startswith("data:image/png") for link in page.links) == 7
    assert all(path.read_bytes().startswith(b"%PDF") for path in exported)


def test_a_single_cell_makes_a_page(result, tmp_path):
    write_report(result.isel(scenario=0, sample_size=1, censoring=0, method=0), tmp_path / "r.html")
    assert f"{result.rejection_rate.values[0, 1, 0, 0]:.4f}" in Page(tmp_path / "r.html").text


def test_the_page_of_one_data_set(tmp_path):
    groups = (
        GroupSummary(99, [9, 2], 800, label=SCENARIO),
        GroupSummary(99, [12, 7], 790, label=METHOD),
    )
    with pytest.warns(equirisk.AssumptionWarning):
        analysis = equirisk.analyze_summaries(
            *groups, tau=9, causes=[METHOD, OTHER], bootstrap=500, rng=1
        )
    write_report(analysis, tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    page.assert_closed()
    assert analysis.warnings[0] in page.text
    drawn = drawn_text(equirisk.plot_analysis(analysis))
    assert {SCENARIO, METHOD} <= {text.lstrip("\u200b") for text in drawn if text}
