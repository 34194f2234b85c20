"""A design that sweeps numbers, text and true or false."""

import csv
import io
import re
from itertools import product

import numpy as np
import pytest
import xarray as xr

import equirisk
from equirisk import InputError, open_result, run_study, summary_table
from equirisk.report._sweep_figure import methods_compared

from support import MARGIN, small_study

SWEEP = {"kind": ["early", "=late"], "gap": [0.2, 0, 0.1, 0.3], "mixed": [True, False]}


def patients(n1, n2, *, rng, gap, kind, mixed):
    """The first time tells the method which options made the data."""
    code = 1 + 10 * gap + 4 * (kind == "early") + 8 * mixed
    group = np.repeat([1, 2], [n1, n2])
    time = np.append(code, rng.uniform(1, 80, n1 + n2 - 1))
    return {"time": time, "event": np.ones(n1 + n2), "group": group}


def threshold(patients, *, rng, strict, **_):
    return {"p_value": float(rng.random() > patients.time[0] / (40 if strict else 20))}


@pytest.fixture(scope="module")
def design(client, tmp_path_factory):
    study = small_study(
        sample_sizes=[5],
        censoring=["adm(90)"],
        scenarios={"grid": {"generator": patients, "sweep": SWEEP}},
        methods={"mine": {"test": threshold, "margin": 1, "sweep": {"strict": [False, True]}}},
    )
    run_study(study, client=client, output=(path := tmp_path_factory.mktemp("grid") / "grid.nc"))
    return open_result(path)


def rate(result, kind, gap, mixed, strict):
    name = f"grid, kind={kind}, gap={gap}, mixed={mixed}"
    return result.rejection_rate.sel(scenario=name, method=f"mine, strict={strict}").item()


def test_every_option_is_a_coordinate_and_a_column(design):
    assert [design[name].dtype.kind for name in (*SWEEP, "strict")] == ["U", "f", "b", "b"]
    chosen = design.rejection_rate.set_index(scenario=list(SWEEP)).unstack("scenario")
    one = chosen.sel(kind="early", gap=0.1, mixed=False).isel(method=1).item()
    assert one == rate(design, "early", 0.1, False, True)

    rows = list(csv.DictReader(io.StringIO(summary_table(design, "csv"))))
    assert len(rows) == 32
    for row in rows:
        options = row["kind"].lstrip("'"), f"{float(row['gap']):g}", row["mixed"], row["strict"]
        assert float(row["rejection_rate"]) == rate(design, *options)


@pytest.mark.parametrize("format", ["table", "markdown"])
def test_the_table_fits_a_page_and_puts_each_rate_in_its_place(design, format):
    _, *lines = summary_table(design, format).replace("|", " ").strip().splitlines()
    header, _, *rows = (line.split() for line in lines if line)
    assert max(map(len, lines)) <= 100
    assert header[:2] + header[-4:] == ["kind", "mixed", "gap=0.2", "gap=0", "gap=0.1", "gap=0.3"]
    assert len(rows) == 8
    for kind, mixed, *_, method, a, b, c, d in rows:
        expected = [rate(design, kind, gap, mixed, method[7:]) for gap in SWEEP["gap"]]
        assert list(map(float, (a, b, c, d))) == pytest.approx(expected)


def test_many_scenarios_are_split_over_tables(client):
    distances = np.linspace(0.01, 0.1, 10).round(2).tolist()
    scenarios = {"Margin": MARGIN, "line": {**MARGIN, "sweep": {"distance": distances}}}
    methods = {"nonparametric": {"margin": 0.2, "sweep": {"distance": ["max", "end"]}}}
    result = run_study(small_study(scenarios=scenarios, methods=methods), client=client)
    assert result.method_distance.values.tolist() == ["max", "end"]
    text = summary_table(result).partition("Performance")[0]
    assert max(len(line) for line in text.splitlines()[1:]) <= 100
    shown = sorted(map(float, re.findall(r" (\d\.\d{4})(?= |$)", text.split("\n", 1)[1], re.M)))
    assert shown == pytest.approx(sorted(result.rejection_rate.values.ravel()))


def test_a_figure_shows_one_option_against_another(design):
    figure = equirisk.plot_sweep(design, x="gap", by="strict")
    panels = {axes.get_title(): axes for axes in figure.axes}
    assert len(panels) == 4
    for kind, mixed in product(SWEEP["kind"], SWEEP["mixed"]):
        lines = panels[f"grid, kind={kind}, mixed={mixed}"].lines
        for line, strict in zip(lines, (False, True), strict=False):
            assert line.get_xdata().tolist() == [0, 0.1, 0.2, 0.3]
            expected = [rate(design, kind, gap, mixed, strict) for gap in (0, 0.1, 0.2, 0.3)]
            assert line.get_ydata().tolist() == expected
    by_method = equirisk.plot_sweep(design, by="method").legends[0].texts[:2]
    assert [text.get_text() for text in by_method] == design.method.values.tolist()
    by_text = equirisk.plot_sweep(design.isel(method=0), x="kind", by="mixed").axes[0]
    assert [label.get_text() for label in by_text.get_xticklabels()] == SWEEP["kind"]


def test_refusals(design, result):
    for arguments, message in [({"x": "gapp"}, "Did you mean"), ({"x": "gap", "by": "gap"}, "two")]:
        with pytest.raises(InputError, match=message):
            equirisk.plot_sweep(design, **arguments)
    with pytest.raises(InputError, match="sweeps no option"):
        equirisk.plot_sweep(result)


def test_a_saved_selection_keeps_its_options(design, tmp_path):
    design.isel(scenario=design.mixed.values).to_netcdf(tmp_path / "part.nc")
    assert summary_table(xr.load_dataset(tmp_path / "part.nc"), "csv").count(",True,") == 16


def test_every_swept_option_is_a_loop_of_the_nested_plot(design):
    strips = equirisk.plot_nested_loop(design).axes[1:]
    assert strips[2].get_title("left") == "gap, from the bottom step up: 0.2, 0, 0.1, 0.3"
    steps = [strip.patches[0].get_data().values for strip in strips[1:4]]
    np.testing.assert_array_equal(steps, np.indices((2, 4, 2)).reshape(3, -1))


@pytest.mark.slow
def test_no_scenario_of_unlike_sweeps_is_left_out_in_silence(client):
    early = {"generator": patients, "options": {"kind": "early", "mixed": True}}
    level = {"generator": patients, "options": {"kind": "early", "gap": 0}}
    scenarios = {
        "early": early | {"sweep": {"gap": [0.1, 0.2]}},
        "level": level | {"sweep": {"mixed": [True, False]}},
    }
    methods = {"mine": {"test": threshold, "margin": 1, "sweep": {"strict": [False, True]}}}
    study = small_study(
        replicates=2, sample_sizes=[5], censoring=["adm(90)"], scenarios=scenarios, methods=methods
    )
    title = methods_compared(run_study(study, client=client)).get_suptitle()
    assert "2 scenario(s) outside the sweep are not drawn" in title


def test_an_unknown_truth_is_not_said_to_lie_outside_the_null(design):
    (note,) = equirisk.plot_level(design).texts
    assert "is known to lie" in note.get_text()
    assert "`truth`" in note.get_text()
