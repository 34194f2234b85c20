"""Data straight from R's packages, against `survfit` at every step of the curves."""

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import InputError

from support import run_r

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")]

SCRIPT = """
library(survival)
data(sir.cont, package = "etm"); cav <- msm::cav; data(lalonde, package = "MatchIt")

curves <- function(name, d, group, istate = NULL, w = rep(1, nrow(d))) {
  d$istate <- if (is.null(istate)) factor(d$t0 > 0, c(FALSE, TRUE), c("start", "recur")) else istate
  d$w <- w
  parts <- lapply(split(d, group), function(own) {
    fit <- survfit(Surv(t0, t1, to) ~ 1, own, id = id, istate = istate, weights = w, se.fit = FALSE)
    setNames(data.frame(fit$time, fit$pstate), c("time", fit$states))
  })
  for (g in names(parts)) write.csv(parts[[g]], sprintf("%s.%s.csv", name, g), row.names = FALSE)
}
before <- function(x, id, first) ave(x, id, FUN = function(v) c(first, head(v, -1)))

d <- transform(sir.cont, t0 = before(time, id, 0), t1 = time, to = relevel(to, "cens"))
curves("sir", d, d$sex, factor(d$from, 0:2))

d <- transform(cav, id = PTNUM, t1 = years, t0 = before(years, PTNUM, NA))
d <- subset(transform(d, from = before(state, PTNUM, NA)), years > 0)
d$to <- factor(ifelse(d$state == d$from, 0, d$state), 0:4)
curves("cav", d, d$sex, factor(d$from, 1:4))

r <- subset(rotterdam, nodes > 0)
ill <- r$recur == 1 & (r$rtime < r$dtime | r$death == 0)
last <- data.frame(id = r$pid, t0 = ifelse(ill, r$rtime, 0), t1 = r$dtime, to = 2 * r$death)
d <- rbind(data.frame(id = r$pid, t0 = 0, t1 = r$rtime, to = 1)[ill, ], subset(last, t0 < t1))
d$to <- factor(d$to, 0:2, c("censored", "recur", "death"))
p <- fitted(glm(hormon ~ age + I(age^2) + log(nodes) + factor(grade) + size + age:size, binomial, r,
                control = list(epsilon = 1e-14)))
row <- match(d$id, r$pid)
curves("rotterdam", d, r$hormon[row])
curves("adjusted", d, r$hormon[row], w = ifelse(r$hormon == 1, 1 / p, 1 / (1 - p))[row])

set.seed(1)
lalonde$days <- pmin(ceiling(rexp(614, 0.008)), 120)
lalonde$status <- ifelse(lalonde$days < 120, sample(0:2, 614, TRUE), 0)
m <- MatchIt::matchit(treat ~ age + educ + race + re74, lalonde, replace = TRUE)
unmatched_too <- MatchIt::match.data(m, drop.unmatched = FALSE)
copies <- MatchIt::get_matches(m)
d <- MatchIt::match.data(m)
curves("matched", transform(d, id = seq_along(days), t0 = 0, t1 = days, to = factor(status)),
       d$treat, w = d$weights)

lalonde$age[1:40 * 15] <- NA
imputed <- mice::mice(lalonde[c("treat", "age", "educ", "days", "status")], 3, printFlag = FALSE)
stacked <- mice::complete(imputed, "long", include = TRUE)
second <- mice::complete(imputed, 2)
save(sir.cont, cav, rotterdam, unmatched_too, copies, stacked, second, file = "data.RData")
"""
WIDE = {"time": ["rtime", "dtime"], "event": ["recur", "death"], "multi_state": True}
ROTTERDAM = {"table": "rotterdam", "where": "nodes>0", "group": "hormon", "tau": 3000, **WIDE}
TERMS = ["age", "age^2", "log(nodes)", "C(grade)", "size", "age:size"]
LALONDE = {"time": "days", "event": "status", "group": "treat", "tau": 90}
SIR = {"table": "sir.cont", "id": "id", "time": "time", "event": "to", "group": "sex", "tau": 30}
CAV = {"table": "cav", "id": "PTNUM", "time": "years", "event": "state", "group": "sex", "tau": 5}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    run_r(SCRIPT, ["survival", "etm", "msm", "MatchIt", "mice"], cwd=folder)
    return folder


def run(folder, **options):
    return equirisk.analyze(folder / "data.RData", method="nonparametric", **options)


def test_the_curves_equal_survfits(folder):
    for name, options in {
        "sir": {**SIR, "multi_state": True, "censored": "cens", "from_": "from"},
        "cav": {**CAV, "multi_state": True, "censored": []},
        "rotterdam": ROTTERDAM,
        "adjusted": {**ROTTERDAM, "adjust": TERMS},
        "matched": {**LALONDE, "table": "unmatched_too", "weights": "weights"},
    }.items():
        ours = run(folder, **options)
        for number, state in enumerate(ours.causes):
            times, estimates = ours.aalen_johansen.steps(number)
            for group, curve in zip(ours.groups, estimates.probability, strict=True):
                theirs = pd.read_csv(folder / f"{name}.{group.label}.csv")
                step = np.searchsorted(theirs.time, times * (1 + 1e-9), "right") - 1
                expected = theirs[state].to_numpy()[step[step >= 0]]
                np.testing.assert_allclose(curve[step >= 0], expected, atol=1e-9, err_msg=name)


def test_what_is_not_read_as_it_stands_leads_to_the_right_reading(folder):
    with pytest.raises(InputError, match="--censored cens"):
        run(folder, **SIR, multi_state=True)
    with pytest.raises(InputError, match=r"start in '0', '1'\. Add --from from"):
        run(folder, **SIR, multi_state=True, censored="cens")

    copies = run(folder, **LALONDE, table="copies", weights="weights", margins=0.3)
    once = run(folder, **LALONDE, table="unmatched_too", weights="weights")
    assert copies.verdict.finding == "doubtful"
    assert copies.statistic == pytest.approx(once.statistic)
    assert copies.upper_bound < once.upper_bound

    with pytest.raises(InputError, match=r"3 imputations.*--where \.imp=1"):
        run(folder, **LALONDE, table="stacked", adjust="age")
    chosen = run(folder, **LALONDE, table="stacked", adjust="age", where=".imp=2")
    assert chosen.upper_bound == run(folder, **LALONDE, table="second", adjust="age").upper_bound
