"""Arguments as they come from R and from habit, and results as R and notebooks take them."""

import base64
import re

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import GroupSummary, InputError, analyze, analyze_summaries, similarity_test

from support import small_study

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
COUNTS = GroupSummary(213, [17, 18], 17121), GroupSummary(482, [29, 60], 36489)
COLUMNS = {"time": "days", "event": "status", "group": "arm", "tau": 90}


@pytest.fixture(scope="module")
def patients():
    rng = np.random.default_rng(2)
    days = rng.exponential(200, 450)
    status = np.where(days < 100, rng.integers(1, 3, 450), 0)
    return pd.DataFrame({"days": days.clip(max=100), "status": status, "arm": [1, 2, 3] * 150})


def as_from_r(value):
    """Whole numbers are floats, and a vector of one number is that number."""
    if isinstance(value, dict):
        return {key: as_from_r(item) for key, item in value.items()}
    if isinstance(value, list):
        items = [as_from_r(item) for item in value]
        return items[0] if len(items) == 1 and isinstance(items[0], float) else items
    return float(value) if type(value) is int else value


@pytest.fixture(params=["analyze", "analyze_summaries", "similarity_test"])
def test_function(request, patients):
    if request.param == "analyze":
        return lambda **keys: analyze(patients, **COLUMNS, groups=[1, 2], bootstrap=200, **keys)
    return lambda **keys: getattr(equirisk, request.param)(*COUNTS, tau=90, bootstrap=200, **keys)


def test_margin_and_seed_work_everywhere(test_function):
    found = test_function(margin=0.1, seed=7).to_dict()
    assert found["seed"] == 7
    assert found == test_function(margin=0.1, rng=7.0).to_dict()
    with pytest.raises(InputError, match="two names for one argument"):
        test_function(margin=0.1, seed=7, rng=7)
    with pytest.raises(InputError, match="whole number"):
        test_function(margin=0.1, seed=7.5)


def test_a_list_in_margin_is_one_for_each_cause():
    keys = {"tau": 90, "method": "per_cause", "bootstrap": 200, "seed": 1}
    (one,) = analyze_summaries(*COUNTS, margin=[0.001, 0.002], **keys).tests
    assert one.to_dict() == similarity_test(*COUNTS, margin=[0.001, 0.002], **keys).to_dict()
    assert len(analyze_summaries(*COUNTS, margins=[0.001, 0.002], **keys).tests) == 2
    with pytest.raises(InputError, match="not both"):
        analyze_summaries(*COUNTS, margin=0.001, margins=[0.002], **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"groups": [2, 1], "cause": [2], "benefit": [2], "one_sided": True, "times": [30]},
        {"reference": 2, "where": {"arm": [1, 2, 3]}, "censored": [0], "pool": {"any": [1, 2]}},
        {"groups": [1, 2], "model": "piecewise", "breaks": [40], "bootstrap": 40, "landmark": 5},
    ],
)
def test_an_analysis_takes_floats_for_whole_numbers(patients, keys):
    keys = COLUMNS | keys | {"margin": 0.2, "seed": 1}
    assert analyze(patients, **as_from_r(keys)).to_dict() == analyze(patients, **keys).to_dict()


def test_counts_take_floats_for_whole_numbers():
    assert GroupSummary(20.0, 3.0, 100.0, dropouts=1.0) == GroupSummary(20, [3], 100, dropouts=1)
    keys = {"tau": 90, "margin": 0.1, "cause": [2], "bootstrap": 200, "seed": 3}
    found = [similarity_test(*COUNTS, **own).to_dict() for own in (keys, as_from_r(keys))]
    assert found[0] == found[1]


def test_a_plan_takes_floats_for_whole_numbers():
    keys = {"probabilities": [[0.2], [0.2], [0.21]], "tau": 2, "margin": 0.2, "reference": 2}
    keys |= {"cause": [1], "sample_size": [300], "replicates": 40, "seed": 1, "workers": 1}
    keys |= {"bootstrap": 100, "vary": {"margin": [0.25]}}
    assert equirisk.plan(**as_from_r(keys)).to_dict() == equirisk.plan(**keys).to_dict()


def test_a_study_takes_floats_for_whole_numbers():
    keys = {"seed": 1, "replicates": 5, "bootstrap": 100, "sample_sizes": [300]}
    keys["scenarios"] = {"one": {"group1": [0.002], "group2": [0.002]}}
    keys["methods"] = {"calibrated": {"margin": 0.1, "cause": [1]}}
    found = equirisk.run_study(small_study(**as_from_r(keys)), workers=1.0)
    assert found.equals(equirisk.run_study(small_study(**keys)))
    assert "300x300" in equirisk.plot_methods(found, sample_size=300.0).get_suptitle()
    for wrong in ({"sample_sizes": 300.5}, {"replicates": 5.5}):
        with pytest.raises(InputError, match="integer"):
            small_study(**wrong)


def test_labels_without_their_codes_are_refused(patients):
    with pytest.raises(InputError, match=r'or in R list\("1" = "relapse"\)'):
        analyze(patients, **COLUMNS, reference=1, cause_labels=["relapse", "death"])


def test_tables_hold_only_types_that_reticulate_converts(patients):
    arms = analyze(patients, **COLUMNS, reference=1, margin=0.2)
    pair = arms.comparisons[0]
    frames = [own.to_frame() for own in (arms, pair, pair.tests[0])]
    frames += [arms.risks, arms.contrasts, pair.risks, pair.contrasts]
    for frame in (*frames, pair.estimates(), pair.curves()):
        assert all(isinstance(kind, np.dtype) for kind in frame.dtypes)


def results(patients):
    labels = {"group_labels": {1: "<b>old</b>"}, "margin": 0.2}
    yield analyze(patients, **COLUMNS, groups=[1, 2], **labels), "Events so far"
    yield analyze(patients, **COLUMNS, reference=1, **labels), "Events so far"
    yield analyze_summaries(*COUNTS, tau=90, bootstrap=200), "Time at risk"
    keys = {"tau": 1, "sample_size": 200, "replicates": 50, "cause": 1}
    yield equirisk.plan(probabilities=[0.2, 0.2], **keys, **labels), "Still at risk at tau"


def test_a_notebook_shows_the_verdict_a_table_and_the_figure(patients):
    for result, heading in results(patients):
        page = result._repr_html_()
        shown = page.partition("<details>")[0]
        assert re.match(r"<div.*?><p>(Similarity|Smallest margin|Sample size)", shown)
        assert f">{heading}</th>" in shown
        assert base64.b64decode(re.search('base64,(.*?)"', shown)[1]).startswith(b"\x89PNG")
        assert "<b>" not in page


def test_a_notebook_shows_one_test():
    result = similarity_test(*COUNTS, tau=90, margin=0.1, seed=1, bootstrap=200)
    assert "Similarity is shown" in result._repr_html_()
    assert f">{result.statistic:.6g}</td>" in result._repr_html_()
