"""A family of hazards is one record, as CONTRIBUTING.md says."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import optimize

import equirisk
from equirisk.core import _options
from equirisk.core.parametric._families import FAMILIES, Family
from equirisk.core.parametric._terms import ShapedTerm

from support import simulated_patients


@dataclass(frozen=True)
class ShiftedPower(ShapedTerm):
    """The hazard (1 + t)^shape."""

    def clock(self, time):
        return np.log1p(time)

    def clock_speed(self, time):
        return 1 / (1 + time)

    def power(self, shape):
        return np.where(shape == -1, 1e-9, shape + 1)

    def shape_limits(self, last_time):
        return -30.0, 30.0

    def exponential_and_growth(self, exponent):
        return np.exp(exponent), np.expm1(exponent)

    def time_to(self, shape, cumulative):
        power = self.power(shape)
        return np.expm1(np.log1p(np.maximum(cumulative * power, -1)) / power)


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
def test_a_new_family_needs_only_its_own_record(monkeypatch):
    family = Family.with_shape("shifted", ShiftedPower, lambda fit: {"type": "x", "k": fit.shape})
    analyze = equirisk.analyze  # loaded now, so that no module keeps the patched list of models
    monkeypatch.setitem(FAMILIES, "shifted", family)
    monkeypatch.setattr(_options, "MODELS", (*_options.MODELS, "shifted"))
    data = simulated_patients(ends=(90, 90))
    columns = {"time": "time", "event": "event", "group": "group"}
    ours = analyze(data, **columns, tau=90, margins=0.2, model="shifted", bootstrap=40, rng=1)
    time, happened = data.time[:300] / 90, data.event[:300] == 1

    def profile(shape):
        exposure = (((1 + time) ** (shape + 1) - 1) / (shape + 1)).sum()
        return happened.sum() * np.log(exposure) - shape * np.log1p(time[happened]).sum()

    best = optimize.minimize_scalar(profile, (-0.5, 0.5), tol=1e-10).x
    assert ours.models[0].hazards[0][0]["k"] == pytest.approx(best, abs=1e-5)
    assert (ours.assumes, ours.verdict.finding) == ("shifted hazards", "shown")
