"""Plans from a user's generator."""

import numpy as np
import pytest

from equirisk import InputError, RunError, plan

import plans
from support import assert_same_rate

CODE = """
import numpy as np

def patients(n1, n2, *, rng):
    group = np.repeat([1, 2], [n1, n2])
    time = rng.exponential(1 / np.where(group == 1, 0.3, 0.35))
    return {"time": time, "event": np.ones(n1 + n2, int), "group": group}

def seeded(n1, n2, *, rng):
    return patients(n1, n2, rng=np.random.default_rng(1))

def broken(n1, n2, *, rng):
    return 1 / 0
"""
QUESTION = {"tau": 1, "margin": 0.2, "dropout": 0.3, **plans.NON_INFERIORITY}


@pytest.fixture(autouse=True)
def _code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(CODE)


@pytest.mark.slow
def test_a_generator_agrees_with_its_own_hazards(client):
    question = {**QUESTION, "sample_size": (100, 150), "client": client}
    own = plan(generator="mine.py:patients", **question, replicates=500)
    stated = plan(intensities=[[0.3], [0.35]], **question, replicates=4000)
    assert_same_rate(own.power, 500, stated.power, 4000)
    assert_same_rate(np.array(own.risks), 50_000, np.array(stated.risks))
    sizes = np.array([100, 150])
    assert_same_rate(own.at_risk_at_tau / sizes, 50_000, stated.at_risk_at_tau / sizes)
    assert_same_rate(
        np.ravel(own.events_by_tau) / sizes, 50_000, np.ravel(stated.events_by_tau) / sizes
    )
    assert own.type_one_error is None
    assert "mine.py:patients" in own.protocol


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"generator": "mine.py:seeded"}, InputError, "same patients every time"),
        ({"generator": "mine.py:broken"}, RunError, "ZeroDivisionError"),
        ({"control_risk": 0.2}, InputError, "--control-risk does not go with a --generator"),
        ({"all_pairs": True}, InputError, "two groups"),
    ],
)
def test_refusals(client, options, error, message):
    with pytest.raises(error, match=message):
        plan(**QUESTION, **{"generator": "mine.py:patients", **options}, client=client)
