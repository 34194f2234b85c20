"""Terms and stored forms of confounders, against the same columns made ready beforehand."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import InputError

from support import in_this_process, simulated_patients, write_files

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")


@pytest.fixture
def table():
    table, rng = simulated_patients(n=200, ends=(90, 90)), np.random.default_rng(2)
    return table.assign(
        age=np.rint(rng.normal(60 + 3 * table.group, 8)),
        bili=rng.lognormal(0.3 * table.group),
        lines=rng.binomial(3, 0.4 + 0.1 * table.group),
        sex=rng.choice(["F", "M"], len(table)),
    )


def run(data, adjust, **options):
    columns = {"time": "time", "event": "event", "group": "group"}
    return equirisk.analyze(data, **columns, tau=90, adjust=adjust, **options)


def assert_same(ours, theirs):
    assert ours.upper_bound == pytest.approx(theirs.upper_bound, rel=1e-8)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("C(lines)", lambda d: "n" + d.lines.astype(str)),
        ("log(bili)", lambda d: np.log(d.bili)),
        ("age^2", lambda d: d.age**2),
        ("log( BILI ) ^ 3", lambda d: np.log(d.bili) ** 3),
        ("age:bili", lambda d: d.age * d.bili),
        ("sex:age", lambda d: d.age * (d.sex == "M")),
        ("sex:C(lines)", lambda d: d.sex + d.lines.astype(str)),
    ],
)
def test_a_term_is_the_column_that_it_stands_for(table, term, column):
    assert_same(run(table, ["age", term]), run(table.assign(made=column), ["age", "made"]))


@pytest.mark.parametrize("name", ["log(bili)", "age^2", "age:bili", "C(lines)"])
def test_a_column_of_that_very_name_wins(table, name):
    assert_same(run(table.assign(**{name: table.sex}), name), run(table, "sex"))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("log(lines)", "has no logarithm in index labels"),
        ("sex^2", "categories, which have no logarithm or power"),
        ("sqrt(age)", r"A term is a column, or C\(x\)"),
        ("__import__('os').getcwd()", "There is no column"),
        ("log(time)", "given twice"),
        ("C(bili)", "400 categories; the limit is 50"),
    ],
)
def test_a_term_that_cannot_be_used(table, term, message):
    with pytest.raises(InputError, match=message):
        run(table, term)


def test_the_balance_of_categories_by_hand(table):
    rows = {row.term: row for row in run(table, ["sex", "age"]).balance}
    assert list(rows) == ["sex = F", "sex = M", "age"]
    for name, values in (("sex = M", table.sex == "M"), ("age", table.age)):
        by_group = values.groupby(table.group)
        expected = by_group.mean().diff()[1] / np.sqrt(by_group.var(ddof=0).mean())
        assert rows[name].before == pytest.approx(expected)


def test_stored_forms_of_the_same_confounder(table, tmp_path):
    categories, line = run(table, "C(lines)"), run(table, "age")
    dates = pd.Timestamp("2010-01-01") + pd.to_timedelta(table.bili.rank() * 3, "D")
    table.assign(
        plus=table.lines.replace(3, "3+"),
        none=table.lines.map(dict(enumerate(["None", "one", "two", "many"]))),
        dated=dates.dt.strftime("%d.%m.%Y"),
        comma=(table.age / 10).astype(str).str.replace(".", ","),
    ).to_csv(file := tmp_path / "d.csv")
    assert_same(run(file, "plus"), categories)
    assert_same(run(file, "none"), categories)
    assert_same(run(table.astype({"lines": "category"}), "lines"), categories)
    assert_same(run(file, "comma"), line)
    assert_same(run(file, "dated"), run(table.assign(rank=table.bili.rank()), "rank"))


@pytest.mark.parametrize("code", [999, -9, 9999, -99])
def test_a_placeholder_is_missing(table, code):
    coded = table.assign(age=table.age.mask(table.index % 40 == 0, code))
    with pytest.raises(InputError, match=f"'{code}' counts as missing"):
        run(coded, "age")
    assert_same(run(coded, "age", drop_incomplete=True), run(table[table.index % 40 > 0], "age"))


def test_a_number_that_is_only_like_a_placeholder_stays(table):
    weights = table.assign(grams=np.linspace(500, 1298, len(table)).round()[::-1] + 1)
    weights["grams"] = np.random.default_rng(1).permutation(weights.grams)
    assert 999 in weights.grams.to_numpy()
    assert not run(weights, "grams").warnings
    doubted = run(table.assign(lines=table.lines.mask(table.index % 40 == 0, 99)), "lines")
    assert any("99 in 'lines' is taken as a number" in caveat for caveat in doubted.warnings)


def advised(message, flag):
    words = shlex.split(re.sub(r"[.;](\s|$)", " ", message[message.index(flag) :]))
    return [words[at + 1] for at, word in enumerate(words) if word == flag]


@pytest.mark.parametrize("kind", ["number", "date"])
def test_ranges_that_hardly_overlap_are_refused_with_the_range_that_does(table, kind):
    x = np.random.default_rng(3).uniform(0, 1000, len(table)) + 600 * table.group
    table["x"] = x if kind == "number" else pd.Timestamp("2010-01-01") + pd.to_timedelta(x, "D")
    with pytest.raises(InputError, match="do not overlap") as refusal:
        run(table, ["sex", "x"])
    ours = run(table, ["sex", "x"], where=advised(str(refusal.value), "--where"))
    days = x if kind == "number" else np.floor(x)
    common = table[days.between(days[table.group == 1].min(), days[table.group == 0].max())]
    assert_same(ours, run(common, ["sex", "x"]))
    assert f"leave those {len(table) - len(common)} out" in str(refusal.value)


def test_no_condition_is_advised_where_none_would_help(table):
    with pytest.raises(InputError, match="do not overlap") as refusal:
        run(table.assign(drug=table.group.map({0: "old", 1: "new"})), "drug")
    assert "--where" not in str(refusal.value)


def test_the_advice_on_imbalance_mends_it():
    """The log odds of the group are linear in the logarithm of x."""
    table = simulated_patients(n=2000, ends=(90, 90))
    table["x"] = np.random.default_rng(4).lognormal(0.6 * table.group, 0.8)
    (caveat,) = run(table, "x").warnings
    assert advised(caveat, "--adjust") == ["log(x)"]
    assert not run(table, ["x", "log(x)"]).warnings


def test_many_categories_are_weighted_to_their_exact_shares():
    """With one term the fit is saturated. So many columns take the sparse path."""
    table = simulated_patients(n=2000, ends=(90, 90))
    table["site"] = np.random.default_rng(5).integers(50, size=len(table))
    table["w"] = table.groupby("site").time.transform("size") / table.groupby(
        ["site", "group"]
    ).time.transform("size")
    assert_same(run(table, "C(site)"), run(table, None, weights="w"))


def test_a_job_takes_terms_too(tmp_path):
    generator = """
        import numpy as np
        def patients(n1, n2, *, rng):
            x, site = rng.lognormal(size=n1 + n2), rng.integers(3, size=n1 + n2)
            return {"time": rng.exponential(200, n1 + n2), "event": np.ones(n1 + n2, int),
                    "group": np.repeat([1, 2], [n1, n2]), "x": x, "site": site,
                    "logarithm": np.log(x), "letter": np.array(list("abc"))[site]}
    """
    job = """
        replicates = 3
        tau = 90
        sample_sizes = [80]
        censoring = "adm(90)"
        scenarios.one = { generator = "g.py:patients" }
        methods.terms = { test = "nonparametric", margin = 0.2, adjust = ["log(x)", "C(site)"] }
        methods.made = { test = "nonparametric", margin = 0.2, adjust = ["logarithm", "letter"] }
    """
    write_files(tmp_path, {"g.py": generator, "job.toml": job})
    terms, made = in_this_process(tmp_path / "job.toml").values()
    assert terms.p_value.max() < 1
    np.testing.assert_allclose(terms.p_value, made.p_value, rtol=1e-9)


@pytest.mark.parametrize("by_sex", [False, True])
def test_powers_of_a_calendar_year_are_those_of_the_centred_year(table, by_sex):
    rng = np.random.default_rng(6)
    table["centred"] = rng.integers(-6, 7, len(table))
    table["group"] = rng.random(len(table)) < 1 / (1 + np.exp(table.centred**3 / 150))
    table["year"] = 2015 + table.centred
    forms = ["{}:sex", "{}^2:sex", "{}^3:sex"] if by_sex else ["{}", "{}^2", "{}^3", "{}^4"]
    ours, centred = (
        run(table, ["sex", *(f.format(x) for f in forms)]) for x in ("year", "centred")
    )
    assert ours.upper_bound == pytest.approx(centred.upper_bound, rel=1e-5)
    assert (
        abs(
            ours.upper_bound
            - run(table, ["sex", *(f.format("year") for f in forms[:2])]).upper_bound
        )
        > 1e-4
    )


def test_patients_who_all_have_an_event_are_not_advised_away(table):
    is_unstaged = (table.group == 1) & (table.event > 0) & (table.time < 30)
    table["stage"] = table.sex.mask(is_unstaged, "not staged")
    with pytest.raises(InputError, match=f"All {is_unstaged.sum()} of them have an event") as error:
        run(table, "stage")
    assert "--where" not in str(error.value)


@pytest.mark.parametrize(("code", "rows"), [(999, [3]), (-7, [3, 4]), (888, [3, 4])])
def test_a_far_number_that_may_be_real_stays_with_a_caveat(table, code, rows):
    table.loc[rows, "age"] = code
    ours = run(table, "age")
    assert any(f"{code} in 'age' is taken as a number" in caveat for caveat in ours.warnings)
    assert_same(ours, run(table.assign(age=table.age + 0.25), "age"))


def test_dates_that_both_groups_share_are_periods(table):
    table["month"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(table.index % 40 * 30, "D")
    table = table[(table.index % 200 < 40) | (table.index % 7 == 0)]
    assert_same(run(table, "month"), run(table.assign(n=table.index % 40), "C(n)"))


def test_the_link_of_missing_values_to_the_outcome_goes_by_counts():
    rows = [
        (g, 30, e, 1 + z, n)
        for g in (0, 1)
        for e, z, n in [(1, np.nan, 40), (1, 0, 10), (0, 0, 90)]
    ]
    table = pd.DataFrame(rows, columns=["group", "time", "event", "z", "n"])
    with pytest.raises(InputError, match="missing for 80% of the patients with an event"):
        run(table, "z", count="n")
