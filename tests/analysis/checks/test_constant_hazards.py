import io
import re
import warnings

import numpy as np
import pytest

from equirisk import AssumptionWarning, InputError, analyze
from equirisk.analysis.checks._constant_hazards import check_constant_hazards
from equirisk.core._cohort import Cohort

import oracles
from support import MONTE_CARLO_Z, RATES, run_r, simulated_patients


def run(data, **options):
    settings = {"tau": 90, "margins": 0.15, "bootstrap": 200, "rng": 1, **options}
    return analyze(data, time="time", event="event", group="group", **settings)


def test_aalen_johansen_by_exact_fractions():
    group = Cohort.of("a", np.array([2, 0, 3, 2, 2, 5.0]), np.array([1, 2, 0, 2, 0, 1]))
    rates = np.array([[2 / 14, 2 / 14]] * 2)
    check = check_constant_hazards([group, group], ["x", "y"], rates, tau=4)
    assert check.curves[0].time.tolist() == [0, 2, 3, 5]
    np.testing.assert_allclose(
        check.curves[0].incidence, [[0, 1 / 6, 1 / 6, 2 / 3], [1 / 6, 1 / 3, 1 / 3, 1 / 3]]
    )
    # Just before time 2 the fit has left the first cause's estimate of 0 behind.
    assert (check.largest_gap, check.cause, check.time) == (
        pytest.approx((1 - np.exp(-4 / 7)) / 2),
        "x",
        2,
    )
    assert check.p_value is None


def test_aalen_johansen_with_ties_against_R(tmp_path):
    data = simulated_patients(dropout=0.004, ends=(200, 200))
    data["time"] = data.time // 7 * 7
    data[data.group == 0].to_csv(tmp_path / "d.csv")
    out = run_r(
        """
        library(survival); library(cmprsk); d <- read.csv("d.csv")
        fit <- survfit(Surv(time, factor(event)) ~ 1, d)
        other <- t(timepoints(cuminc(d$time, d$event), fit$time)$est)
        write.table(format(cbind(fit$time, fit$pstate[, -1], other), digits = 17), quote = FALSE,
                    row.names = FALSE, col.names = FALSE)
        """,
        ["survival", "cmprsk"],
        cwd=tmp_path,
    )
    theirs = np.loadtxt(io.StringIO(out))
    with warnings.catch_warnings(action="ignore"):
        ours = run(data).fit_check.curves[0]
    np.testing.assert_array_equal(ours.time, theirs[:, 0])
    for columns in (slice(1, 4), slice(4, 7)):
        np.testing.assert_allclose(ours.incidence.T, theirs[:, columns], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("n", "dropout", "end", "rounded"),
    [
        (50, 0, 90, False),
        (300, 0, 90, True),
        (300, 0.005, np.inf, False),
        (40, 0, np.inf, False),
        (2000, 0.002, 90, True),
    ],
)
@pytest.mark.slow
def test_the_check_of_constant_hazards_holds_its_level(n, dropout, end, rounded):
    rng, p_values = np.random.default_rng(3), []
    for _ in range(1000):
        groups = [oracles.patients(rng, n, RATES, dropout, end) for _ in range(2)]
        groups = [Cohort.of("g", np.ceil(t) if rounded else t, c) for t, c in groups]
        p_values.append(
            check_constant_hazards(groups, "abc", np.array([RATES] * 2), 90).p_value or 1
        )
    assert abs(np.mean(np.array(p_values) < 0.05) - 0.05) < MONTE_CARLO_Z * np.sqrt(
        0.05 * 0.95 / 1000
    )


def test_misfit_warns_only_when_it_matters_beside_the_margin():
    data = simulated_patients(n=4000, ends=(90, 90))
    data["time"] = 90 * (data.time / 90) ** 1.4
    with pytest.warns(AssumptionWarning, match="hazards are not constant"):
        run(data, margins=0.03)
    wide = run(data, margins=0.6)
    assert wide.fit_check.p_value < 1e-6
    assert not wide.warnings


@pytest.mark.parametrize(
    ("dropout", "ends", "options", "pattern"),
    [
        (0, (90, 90), {}, r"adm\(90\)"),
        (0, (90, 120), {}, r"adm\(90,120\)"),
        (0.003, (np.inf, np.inf), {}, r"exp\([\d.,]+\)"),
        (0.003, (90, 90), {}, r"exp\([\d.,]+\)\+adm\(90\)"),
        (0, (np.inf, np.inf), {"censored": []}, "none"),
        (0, (np.inf, np.inf), {"censored": [], "follow_up": 100}, r"adm\(100\)"),
        (0, (90, 90), {"censoring": "exp"}, r"exp\([\d.,]+\)"),
        (0, (95, 95), {"censoring": "adm"}, r"adm\(95\)"),
    ],
)
def test_censoring_is_detected_or_overridden(dropout, ends, options, pattern):
    assert re.fullmatch(
        pattern, run(simulated_patients(dropout=dropout, ends=ends), **options).censoring
    )


def test_the_dropout_rate_counts_only_those_who_leave_early():
    data = simulated_patients(dropout=0.003, ends=(90, 90))
    early = data[(data.event == 0) & (data.time < 90)].groupby("group").size()
    rates = early / data.groupby("group").time.sum()
    assert run(data).censoring == f"exp({rates[0]:.4g},{rates[1]:.4g})+adm(90)"


def test_all_follow_up_is_used_unless_it_is_cut():
    data = simulated_patients(ends=(400, 400))
    first = data[data.group == 0]
    assert run(data).groups[0].exposure == pytest.approx(first.time.sum())
    cut = run(data, follow_up=90).groups[0]
    assert cut.exposure == pytest.approx(first.time.clip(upper=90).sum())
    assert sum(cut.events) == (first.time <= 90).sum()
    with pytest.raises(InputError, match="--follow-up 90"):
        run(data, censoring="adm(90)")


def test_warnings_on_few_events_short_follow_up_and_ignored_dropouts():
    data = simulated_patients(ends=(90, 90))
    with pytest.warns(AssumptionWarning, match="lies beyond the follow-up"):
        run(data, tau=120, method="probability")
    with pytest.warns(AssumptionWarning, match="fewer than 5 events of cause '3'"):
        absent = run(data[(data.group == 0) | (data.event != 3)])
    assert absent.intensities[1, 2] == 0 < absent.intensities[0, 2]
    with pytest.warns(AssumptionWarning, match="censored before time 90"):
        run(simulated_patients(dropout=0.003, ends=(90, 90)), censoring="adm(90)")


def test_no_events_at_all():
    with pytest.raises(InputError, match="no events"):
        run(simulated_patients().assign(event=0))
