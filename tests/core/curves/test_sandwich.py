"""Covariates, strata and clusters, against survfit, closed forms and numerical derivatives."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import equirisk
from equirisk.core.curves import _dependent_curves

import combined_patients
import stay_oracle
from support import run_r

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
COLUMNS = {"time": "time", "event": "event", "group": "group"}
STATES = {"multi_state": True, "id": "id", "from_": "state", "entry": "entry"}


def analyze(table, **options):
    return equirisk.analyze(table, **COLUMNS, **{"tau": 60, "margins": 0.5, **options})


def stays(size=60, **design):
    table = combined_patients.patients(size, size, rng=np.random.default_rng(2), **design)
    last = 30 + table.id * 37 % 90
    table = table.assign(event=table.event * (table.time <= last), time=table.time.clip(upper=last))
    table = table[table.time > table.entry].sort_values(["id", "time"], ignore_index=True)
    return table.assign(centre=table.id % 11, x=np.sin(table.id) + table.kind)


def binary(rng, size, **columns):
    """No censoring before tau, so that an estimate is a share."""
    table = pd.DataFrame({"group": np.repeat([0, 1], size), **columns})
    has_event = rng.random(2 * size) < table.pop("risk")
    return table.assign(event=has_event.astype(int), time=np.where(has_event, 30, 90))


def estimates_at_tau(analysis, cause=0):
    curves = analysis.aalen_johansen.curves
    return curves.at_steps(cause, np.array([curves.start.shape[1] - 1]))


@pytest.mark.parametrize("states", [False, True])
def test_clustered_standard_errors_are_those_of_survfit(states, tmp_path):
    table = stays(states=states, selection="sampled", entry="equal")
    table.to_csv(tmp_path / "d.csv")
    script = """
    library(survival); all <- read.csv("d.csv")
    for (g in 1:2) {
      d <- all[all$group == g, ]
      fit <- survfit(Surv(entry, time, factor(event, 0:3)) ~ 1, d, id = id,
                     istate = factor(state), weights = weight, influence = TRUE)
      first <- d[!duplicated(d$id), ]
      se <- apply(fit$influence.pstate[, -1, ] * first$weight, 2:3,
                  function(u) sqrt(sum(rowsum(u, first$centre)^2)))
      for (j in seq_along(fit$states)) write.table(
        data.frame(g, fit$states[j], fit$time, se[, j]), row.names = FALSE, col.names = FALSE)
    }
    """
    text = io.StringIO(run_r(script, ["survival"], cwd=tmp_path))
    theirs = pd.read_csv(text, sep=" ", names=["group", "cause", "time", "error"])
    layout = STATES if states else {"entry": "entry"}
    ours = analyze(table, **layout, weights="weight", clustered_by="centre").curves()
    ours = ours.astype({"group": int, "cause": int}).round({"time": 8})
    both = ours.merge(theirs.round({"time": 8}))
    assert len(both) > 0.4 * len(ours)
    np.testing.assert_allclose(both.se, both.error, atol=1e-9)


def test_the_table_has_the_errors_of_survfit_with_cluster(tmp_path):
    table = stays(states=False, selection="sampled").assign(event=lambda t: 1 * (t.event > 0))
    table.to_csv(tmp_path / "d.csv")
    script = """
    library(survival); d <- read.csv("d.csv")
    for (g in 1:2) {
      fit <- survfit(Surv(time, event) ~ 1, d[d$group == g, ], weights = weight, cluster = centre)
      cat(format(fit$std.err[findInterval(c(20, 60), fit$time)], digits = 15), "")
    }
    """
    theirs = np.array(run_r(script, ["survival"], cwd=tmp_path).split(), float)
    ours = analyze(table, weights="weight", clustered_by="centre", times=[20, 60]).risks
    np.testing.assert_allclose(ours.sort_values(["group", "time"]).se, theirs, rtol=1e-9)


def test_strata_give_the_standardised_shares_and_their_variance():
    rng = np.random.default_rng(1)
    stratum = rng.integers(3, size=300)
    table = binary(rng, 150, stratum=stratum, risk=0.15 + 0.3 * stratum)
    cells = table.groupby(["stratum", "group"]).event
    mean, variance, count = (cells.agg(name).unstack() for name in ("mean", "var", "size"))
    share = count.sum(axis=1) / 300
    within = (variance / count).mul(share**2, axis=0).sum()
    between = np.cov(mean.T, aweights=share, ddof=0) / 299

    ours = estimates_at_tau(analyze(table, strata="stratum"))
    np.testing.assert_allclose(ours.probability[:, 0], share @ mean, rtol=1e-9)
    np.testing.assert_allclose(ours.variance[:, 0], within + np.diag(between), rtol=1e-8)
    assert ours.covariance.item() == pytest.approx(between[0, 1])


@pytest.mark.parametrize("distance", ["end", "mean"])
def test_covariates_against_the_derivatives_of_a_plain_estimator(distance):
    """The whole estimator, tilting included, is differentiated in each patient's weight."""
    table = stays(25, states=True, selection="sampled")
    patients = table.groupby("id").first()

    def plain(weight):
        target, found = np.average(patients.x, weights=weight), []
        for _, own in table.groupby("group"):
            x, w = patients.x[own.id.unique()] - target, weight[own.id.unique()]
            slope = optimize.brentq(lambda b, x=x, w=w: (w * np.exp(b * x)) @ x, -9, 9, xtol=1e-15)
            tilted = own.assign(weight=(w * np.exp(slope * x))[own.id].to_numpy())
            curves = stay_oracle.Curves(tilted, 4, 0, 60)
            found.append((curves.mean(2) if distance == "mean" else curves.at(60, 2))[0])
        return np.array(found)

    at_data = plain(patients.weight)
    nudged = (patients.weight * (1 + 1e-6 * (patients.index == i)) for i in patients.index)
    influence = np.array([plain(weight) - at_data for weight in nudged]) / 1e-6
    jackknife = influence.T @ influence

    analysis = analyze(table, **STATES, weights="weight", covariate="x")
    ill, curves = analysis.causes.index("2"), analysis.aalen_johansen.curves
    ours = curves.mean(ill) if distance == "mean" else estimates_at_tau(analysis, ill)
    np.testing.assert_allclose(ours.probability[:, 0], at_data, rtol=1e-8)
    # With two coefficients on 25 patients, the leverages add about a tenth.
    assert np.all(ours.variance[:, 0] > np.diag(jackknife))
    assert np.all(ours.variance[:, 0] < 1.2 * np.diag(jackknife))
    assert ours.covariance.item() == pytest.approx(jackknife[0, 1], abs=0.03 * jackknife[0, 0])


def test_pairs_have_the_variance_of_their_differences():
    rng = np.random.default_rng(3)
    table = binary(rng, 400, pair=np.tile(range(400), 2), risk=np.tile(rng.beta(0.3, 0.5, 400), 2))
    differences = np.diff(table.event.to_numpy().reshape(2, -1), axis=0)[0]
    analysis = analyze(table, clustered_by="pair", distance="end")
    row = analysis.contrasts.iloc[0]
    paired_t = stats.t.ppf(0.95, 399) * stats.sem(differences)
    assert (row.upper - row.lower) / 2 == pytest.approx(paired_t, rel=0.02)
    assert analysis.clusters.degrees_of_freedom == pytest.approx(399)


def test_pairs_that_all_agree_leave_the_doubt_of_a_score_interval():
    outcomes = np.tile([1] * 30 + [0] * 70, 2)
    table = binary(np.random.default_rng(1), 100, pair=np.tile(range(100), 2), risk=outcomes)
    bound = analyze(table, clustered_by="pair", distance="end", alpha=0.025).upper_bound
    assert 1.96**2 / (100 + 1.96**2) <= bound < 0.05  # Tango's limit without a discordant pair


@pytest.mark.parametrize(("first", "second"), [(6, 6), (3, 20)])
def test_whole_clusters_have_the_degrees_of_freedom_of_welch(first, second):
    centre = np.repeat(range(first + second), 10)
    table = pd.DataFrame({"centre": centre, "group": centre >= first, "time": 90, "event": 0})
    table.loc[::3, ["time", "event"]] = 30, 1
    welch = (1 / first + 1 / second) ** 2 / sum(1 / k**2 / (k - 1) for k in (first, second))
    analysis = analyze(table, clustered_by="centre")
    assert analysis.clusters.degrees_of_freedom == pytest.approx(welch)
    assert analysis.verdict.finding == ("shown" if first >= 5 else "doubtful")
    # These centres are more alike than chance would make them, which must not narrow the bound.
    assert analysis.upper_bound > analyze(table).upper_bound


@pytest.mark.parametrize("option", [{"covariate": "x"}, {"clustered_by": "centre"}])
def test_a_whole_curve_is_exact_at_few_steps_and_close_at_many(option, monkeypatch):
    table = stays(500, states=True)
    monkeypatch.setattr(_dependent_curves, "_MOST_EXACT_STEPS", 10**6)
    exact = analyze(table, **STATES, **option)
    curves = exact.aalen_johansen.curves
    steps = np.arange(0, curves.start.shape[1], 37)
    for name in ("probability", "variance", "one_event", "correction", "covariance"):
        values = getattr(curves.at_steps(1, steps), name)
        whole = getattr(curves.on_steps(1).take(steps), name)
        np.testing.assert_allclose(whole, values, atol=1e-14, err_msg=name)
    monkeypatch.setattr(_dependent_curves, "_MOST_EXACT_STEPS", 100)
    assert analyze(table, **STATES, **option).upper_bound == pytest.approx(
        exact.upper_bound, rel=0.02
    )


def test_every_arm_is_weighted_to_all_arms():
    rng = np.random.default_rng(4)
    stratum = rng.random(300) < np.repeat([0.3, 0.5, 0.8], 100)
    table = binary(rng, 150, stratum=stratum, risk=0.2 + 0.4 * stratum)
    table["group"] = np.repeat(list("abc"), 100)
    share = table.stratum.value_counts(normalize=True).sort_index()
    standardised = share @ table.groupby(["stratum", "group"]).event.mean().unstack()
    arms = analyze(table, strata="stratum", all_pairs=True)
    np.testing.assert_allclose(arms.risks.probability, standardised, rtol=1e-9)
    errors = pd.concat(pair.risks for pair in arms.comparisons).groupby("group").se
    np.testing.assert_allclose(errors.min(), errors.max())
