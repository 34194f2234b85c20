"""Aalen-Johansen curves and their standard errors, against survival and etm."""

import io

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk.data._patients import read_patients
from equirisk.data._reading import Reading

from support import PUBLIC_DATA, needs_public_data, run_r

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")

SURVFIT = """
library(survival); all <- read.csv("d.csv")
for (name in unique(all$name)) for (g in 1:2) {
  d <- all[all$name == name & all$group == g, ]; k <- max(all$cause[all$name == name])
  d$state <- factor(d$cause, 0:k)
  fit <- survfit(Surv(entry, exit, state) ~ 1, d, id = seq_len(nrow(d)))
  for (j in 1:k) write.table(
    cbind(name, g, j, format(cbind(fit$time, fit$pstate[, j + 1], fit$std.err[, j + 1]),
                             digits = 17)),
    quote = FALSE, row.names = FALSE, col.names = FALSE)
}
"""
ETM = """
library(etm); all <- read.csv("d.csv"); name <- all$name[1]; k <- max(all$cause)
allowed <- matrix(FALSE, k + 1, k + 1); allowed[1, -1] <- TRUE
for (g in 1:2) {
  d <- all[all$group == g, ]
  d <- data.frame(id = seq_len(nrow(d)), from = 0, to = ifelse(d$cause == 0, "c", d$cause),
                  entry = pmax(d$entry, 0), exit = d$exit)
  fit <- etm(d, as.character(0:k), allowed, if (any(d$to == "c")) "c", s = 0)
  for (j in 1:k) write.table(
    cbind(name, g, j, format(cbind(fit$time, trprob(fit, paste(0, j)),
                                   sqrt(abs(trcov(fit, paste(0, j))))), digits = 17)),
    quote = FALSE, row.names = FALSE, col.names = FALSE)
}
"""
TINY = pd.DataFrame(
    {
        "entry": [0, 0, 1, 0, 2, 0, 0, 3, 0, 0, 1, 0, 2, 0],
        "time": [4, 2, 2, 6, 5, 2, 7, 6, 1, 3, 3, 6, 8, 5],
        "event": [1, 2, 1, 0, 2, 0, 1, 1, 1, 2, 0, 2, 0, 1],
        "group": [1] * 8 + [2] * 6,
    }
)
COLUMNS = {"time": "time", "event": "event", "group": "group"}


def public(name, time, event, group, tau, **more):
    return PUBLIC_DATA / name, {"time": time, "event": event, "group": group, **more}, tau


def assert_as_in_r(script, package, cases, folder):
    frames, ours = [], []
    for name, (source, reading, tau) in enumerate(cases):
        patients = read_patients(source, Reading.of(**reading))
        for number, group in enumerate(patients.groups, 1):
            entry = -1 if group.entry is None else np.where(group.entry > 0, group.entry, -1)
            columns = {"entry": entry, "exit": group.time, "cause": group.event}
            frames.append(pd.DataFrame({"name": name, "group": number, **columns}))
        ours.append(equirisk.analyze(source, **reading, tau=tau, method="nonparametric"))
    pd.concat(frames).to_csv(folder / "d.csv")
    names = ["name", "group", "cause", "time", "probability", "se"]
    text = io.StringIO(run_r(script, [package], cwd=folder))
    theirs = pd.read_csv(text, sep=r"\s+", names=names)
    assert theirs.name.nunique() == len(cases)
    for (name, g, j), expected in theirs.groupby(names[:3]):
        analysis, curves = ours[name], ours[name].curves()
        own = curves.group == analysis.groups[g - 1].label
        curve = curves[own & (curves.cause == analysis.causes[j - 1])]
        expected = expected[expected.time <= analysis.tau]
        found = curve.iloc[np.searchsorted(curve.time, expected.time * (1 + 1e-13), "right") - 1]
        np.testing.assert_allclose(found.probability, expected.probability, atol=1e-12)
        # With delayed entry survfit's jackknife is not Greenwood's formula, which etm has.
        if package == "etm" or "entry" not in cases[name][1]:
            np.testing.assert_allclose(found.se**2, expected.se**2, atol=1e-13)


def test_tiny_data_against_survfit(tmp_path):
    at_zero = TINY.assign(time=TINY.time - 1)
    cases = [(TINY, COLUMNS, 7), (at_zero, COLUMNS, 6), (TINY, {**COLUMNS, "entry": "entry"}, 7)]
    assert_as_in_r(SURVFIT, "survival", cases, tmp_path)


def test_tiny_data_with_delayed_entry_against_etm(tmp_path):
    assert_as_in_r(ETM, "etm", [(TINY, {**COLUMNS, "entry": "entry"}, 7)], tmp_path)


@needs_public_data
def test_public_data_against_survfit(tmp_path):
    follic = pd.read_csv(PUBLIC_DATA / "follic.txt")
    relapse = (follic.resp == "NR") | follic.relsite.fillna("").str.strip().astype(bool)
    follic = follic.assign(time=follic.dftime, event=np.where(relapse, 1, 2 * follic.stat))
    cases = [
        (follic, {**COLUMNS, "group": "clinstg"}, 20),
        public("bmt.csv", "ftime", "status", "dis", 24),
        public("hypoxia.csv", "dftime", "failtype", "pelnode", 4),
        public("melanom.txt", "days", "status", "sex", 3650, censored=2),
        public("melanoma.dta", "surv_mm", "status", "sex", 120, censored=[0, 4]),
        public("bmt.sav", "time", "cause", "platelet", 60),
        public("bmt.sas7bdat", "T", "Status", "Group", 1500, groups=[1, 3]),
        public("BMT.xlsx", "T", "Status", "race", 1500),
        public("aidssi.RData", "time", "status", "ccr5", 12, drop_incomplete=True),
        public("abortion.txt.gz", "exit", "cause", "group", 42, censored=[], entry="entry"),
    ]
    assert_as_in_r(SURVFIT, "survival", cases, tmp_path)


@needs_public_data
def test_abortion_against_etm(tmp_path):
    case = public("abortion.txt.gz", "exit", "cause", "group", 42, censored=[], entry="entry")
    assert_as_in_r(ETM, "etm", [case], tmp_path)
