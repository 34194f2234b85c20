"""Several states, weights, confounders and arms."""

import io
import json
import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import equirisk
from equirisk import AssumptionWarning, InputError, Study

import oracles
from support import MONTE_CARLO_Z, PROJECT, run_r, simulated_patients

PLAIN = simulated_patients(n=120, dropout=0.004, ends=(100, 100)).eval("time = time // 3 * 3 + 3")
STAYS = {"multi_state": True, "id": "id"}


def generated(name, size, **options):
    generator = runpy.run_path(PROJECT / "jobs" / "pathways.py")[name]
    return generator(size, size, rng=np.random.default_rng(1), gap=0.12, **options)


def stays(size=60, **options):
    """In whole days, so with ties; censored, and with a weight for each patient."""
    table = generated("illness_death", size, **options).sort_values(["id", "time"])
    table["time"] = (
        np.ceil(table.groupby("id").time.diff().fillna(table.time)).groupby(table.id).cumsum()
    )
    table["entry"] = table.groupby("id").time.shift(fill_value=0)
    last = 20 + table.id * 37 % 150
    table = table.assign(time=table.time.clip(upper=last), event=table.event * (table.time <= last))
    return table[table.entry < last].assign(w=1 + table.id % 4 / 2)


def run(data, **options):
    settings = {"tau": 80, "method": "nonparametric", "margins": 0.25, "rng": 1, **options}
    return equirisk.analyze(data, time="time", event="event", group="group", **settings)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (stays(), STAYS),
        (stays(recovery=0.03, frailties=[0.3, 3]), {**STAYS, "initial": 1, "entry": "entry"}),
        (stays(recovery=0.03), {**STAYS, "weights": "w"}),
        (PLAIN.assign(id=PLAIN.index, entry=0, w=1 + PLAIN.index % 5), {"weights": "w"}),
    ],
    ids=["illness-death", "reversible", "weighted stays", "weighted"],
)
def test_curves_and_standard_errors_against_survfit(data, options, tmp_path):
    data.assign(w=data.w if "weights" in options else 1).to_csv(tmp_path / "d.csv")
    script = f"""
    library(survival); all <- read.csv("d.csv")
    first <- {options.get("initial", 0)}
    all$from <- factor(ave(all$event, all$id, FUN = function(e) c(first, head(e, -1))))
    for (g in unique(all$group)) {{
      fit <- survfit(Surv(entry, time, factor(event)) ~ 1, all[all$group == g, ], id = id,
                     istate = from, weights = w)
      for (j in seq_along(fit$states)) write.table(
        cbind(g, fit$states[j], fit$time, fit$pstate[, j], fit$std.err[, j]),
        quote = FALSE, row.names = FALSE, col.names = FALSE)
    }}
    """
    text = io.StringIO(run_r(script, ["survival"], cwd=tmp_path))
    theirs = pd.read_csv(text, sep=" ", names=["group", "cause", "time", "p", "error"])
    ours = run(data, **options).curves().astype({"group": int, "cause": int})
    both = ours.merge(theirs.astype({"time": float}))
    assert len(both) > len(ours) / 2
    np.testing.assert_allclose(both.probability, both.p, atol=1e-12)
    np.testing.assert_allclose(both.se**2, both.error**2, atol=1e-13)


def test_the_mean_time_in_a_state_against_the_jackknife():
    data = stays(12, recovery=0.03)
    options = {**STAYS, "initial": 1, "weights": "w", "tau": 25}

    def mean(table):
        with warnings.catch_warnings(action="ignore"):
            return run(table, **options).aalen_johansen.curves.mean(1)

    variance = oracles.jackknife_variance(
        lambda scale: mean(data.assign(w=data.w * np.tile(scale, 2)[data.id])).probability[0, 0], 12
    )
    assert mean(data).variance[0, 0] == pytest.approx(variance, rel=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"distance": "mean"}, {"distance": "end"}, {"landmark": 10}], ids=str
)
def test_competing_risks_as_stays_and_weights_of_one_give_the_plain_result(options):
    table = PLAIN.assign(id=PLAIN.index, w=1.0)
    split = pd.concat([table, table.assign(time=table.time / 2, event=0)])
    plain = run(PLAIN, **options)
    for ours in (run(table, weights="w", **options), run(split, **STAYS, **options)):
        assert ours.tests[0].cause_p_values == pytest.approx(
            plain.tests[0].cause_p_values, rel=1e-8
        )
        assert (ours.statistic, ours.upper_bound) == pytest.approx(
            (plain.statistic, plain.upper_bound)
        )


def test_the_table_of_transitions_and_the_states_compared():
    data = stays(recovery=0.03)
    ours = run(data, **STAYS, initial=1)
    counts = {(t.origin, t.target): t.counts for t in ours.transitions}
    assert counts["2", "1"] == tuple(data[data.event == 1].groupby("group").size())
    assert sum(map(sum, counts.values())) == len(data)
    assert [gap.cause for gap in ours.aalen_johansen.by_cause] == ["2", "3"]
    assert run(data, **STAYS, initial=1, cause=3).statistic == ours.aalen_johansen.by_cause[1].gap
    assert equirisk.plot_analysis(ours).axes[0].get_title() == "State 2"


@pytest.mark.parametrize(("change", "message"), [(-1, "overlap"), (0.5, "gap")])
def test_faulty_stays_name_the_patient(change, message):
    data = stays().reset_index(drop=True)
    row = data.index[data.entry > 1][3]
    data.loc[row, "entry"] += change
    with pytest.raises(InputError, match=f"Patient {data.id[row]} .*{message}"):
        run(data, **STAYS, entry="entry")


def test_propensity_weights_against_glm(tmp_path):
    data = generated("confounded", 400, base=0.002, shift=0.5)
    data.to_csv(tmp_path / "d.csv")
    script = """d <- read.csv("d.csv")
    p <- fitted(glm(group == 2 ~ score + site, binomial, d, epsilon = 1e-14))
    cat(format(ifelse(d$group == 2, 1 / p, 1 / (1 - p)), digits = 15))"""
    weights = np.array(run_r(script, cwd=tmp_path).split(), float)
    ours = run(data, censored=[], adjust=["score", "site"])
    theirs = run(data.assign(w=weights), censored=[], weights="w")
    assert ours.upper_bound == pytest.approx(theirs.upper_bound)
    assert ours.effective_sizes[0] == pytest.approx(
        weights[:400].sum() ** 2 / (weights[:400] ** 2).sum()
    )
    score = data.groupby("group").score
    before = score.mean().diff().iloc[1] / np.sqrt(score.var(ddof=0).mean())
    assert (ours.balance[0].before, abs(ours.balance[0].after) < 0.03) == (
        pytest.approx(before),
        True,
    )
    assert [row.term for row in ours.balance] == ["score", "site = rural", "site = urban"]
    assert "no other confounder" in " ".join(ours.notes)


@pytest.mark.parametrize(
    "confounder",
    [
        PLAIN.group + PLAIN.index % 7 / 7,
        np.where((PLAIN.group == 1) & (PLAIN.index % 3 == 0), "only", "both"),
    ],
    ids=["number", "category"],
)
def test_groups_that_do_not_overlap_are_refused(confounder):
    with pytest.raises(InputError, match="do not overlap"):
        run(PLAIN.assign(x=confounder), adjust="x")


def test_imbalance_that_weighting_leaves_is_a_caveat():
    skewed = np.random.default_rng(3).lognormal(0.8 * PLAIN.group, 1.0)
    with pytest.warns(AssumptionWarning, match="still differ in 'x'"):
        run(PLAIN.assign(x=skewed), adjust="x")


@pytest.mark.parametrize("method", ["probability", "calibrated", "tost"])
@pytest.mark.parametrize(
    "options",
    [STAYS, {"weights": "w"}, {"adjust": "w"}],
    ids=str,
)
def test_other_methods_refuse(method, options):
    with pytest.raises(
        InputError, match=r"does not take --\S+ (Leave it out, or use|Use) --method nonparametric"
    ):
        run(PLAIN, method=method, **options)


def test_several_arms(cli):
    data = simulated_patients(n=300, ends=(90, 90)).assign(group=["a", "b", "c"] * 200)
    pairs = [run(data, groups=list(pair)) for pair in ("ba", "bc", "ac")]
    against, among = run(data, reference="b"), run(data, all_pairs=True)
    assert against.upper_bound == max(pair.upper_bound for pair in pairs[:2])
    assert among.p_values == (pytest.approx(max(pair.tests[0].p_value for pair in pairs)),)
    between = np.mean(sorted(pair.upper_bound for pair in pairs)[1:])
    assert run(data, all_pairs=True, margins=between).verdict.finding == "not shown"
    assert len(among.to_frame()) == 3
    data.to_csv("d.csv")
    command = "test d.csv --time time --event event --group group --tau 80 --method nonparametric"
    assert "Pick two with --groups A B." in cli(*command.split(), code=2).err
    out = cli(*command.split(), "--all-pairs", "--plot", "p.png", "--report", "r.html").out
    assert "needs no correction" in " ".join(out.split())
    assert "b and c" in Path("r.html").read_text()
    answer = json.loads(cli(*command.split(), "--reference", "b", "--json").out)
    assert answer["upper_bound"] == pytest.approx(against.upper_bound)


@pytest.mark.parametrize(
    ("job", "method"), [("illness_death", "nonparametric"), ("confounded", "adjusted")]
)
@pytest.mark.slow
def test_the_bundled_generators_have_the_distance_that_they_state(job, method):
    study = Study.load(job).replace(replicates=1, sample_sizes=[30_000])
    study = study.replace(
        censoring=study.censoring[-1:], methods={method: study.methods[method].model_dump()}
    )
    result = equirisk.build_graph(study).compute(scheduler="synchronous")
    error = (result.upper - result.statistic) / 1.645
    assert (abs(result.statistic - 0.12) < MONTE_CARLO_Z * error).all()
    assert (error < 0.01).all()


def test_an_estimate_of_zero_is_as_sure_as_the_heaviest_patient_allows():
    """One patient holds a tenth of each group's weight, so each counts as ten without an event."""
    group = pd.DataFrame({"time": [50.0] + [90.0] * 90, "event": [1] + [0] * 90})
    group["w"] = [1.0, 10.0] + [1.0] * 89
    data = pd.concat([group.assign(group=g) for g in (1, 2)], ignore_index=True)
    keys = {"time": "time", "event": "event", "group": "group", "method": "nonparametric"}
    found = equirisk.analyze(data, **keys, tau=40, margins=0.3, weights="w")
    z = stats.norm.ppf(0.95)
    assert found.upper_bound == pytest.approx(z**2 / (10 + z**2))  # Wilson's limit for 0 of 10
