import re

import numpy as np
import pandas as pd
import pytest

import equirisk


@pytest.mark.slow
def test_the_advice_on_a_pilot_with_delayed_entry_works_when_followed():
    rng = np.random.default_rng(1)
    entry = np.maximum(rng.uniform(-30, 30, 600), 0)
    pilot = pd.DataFrame(
        {
            "entry": entry,
            "time": entry + rng.exponential(200, 600),
            "event": rng.integers(0, 3, 600),
            "group": ["a", "b"] * 300,
        }
    )

    def plan(**more):
        return equirisk.plan(
            pilot=pilot,
            entry="entry",
            time="time",
            event="event",
            group="group",
            tau=90,
            margin=0.2,
            method="nonparametric",
            sample_size=100,
            replicates=2000,
            **more,
        )

    without_entry = plan()
    (advice,) = re.findall(r'--censoring "(.+?)"', " ".join(without_entry.notes))
    assert plan(censoring=advice).power < without_entry.power
