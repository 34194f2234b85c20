"""Several arms, with every method."""

import pytest

import equirisk
from equirisk.core._registry import find_method, method_names

from support import simulated_patients

pytestmark = pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
DATA = simulated_patients(n=450, ends=(90, 90)).assign(group=["a", "b", "c"] * 300)


def run(data=DATA, **options):
    columns = {"time": "time", "event": "event", "group": "group"}
    return equirisk.analyze(data, **columns, **{"tau": 90, "bootstrap": 200, "rng": 1, **options})


def own(patients, *, margin, tau, alpha, rng):
    return {"p_value": (patients.event == 3).mean() / 10}


@pytest.mark.parametrize("method", [*method_names(), own])
def test_each_comparison_is_the_analysis_of_that_pair(method):
    is_intensity = method is not own and find_method(method).scale == "intensity"
    options = {"method": method, "margins": 0.004 if is_intensity else 0.2, "landmark": 5}
    ours = run(reference="b", **options)
    pairs = [run(groups=["b", arm], **options) for arm in "ac"]
    assert [c.tests[0].p_value for c in ours.comparisons] == [p.tests[0].p_value for p in pairs]
    assert ours.p_values == (max(pair.tests[0].p_value for pair in pairs),)
    assert ours.verdict.finding == "shown"
    assert ("under the fitted model" in ours.verdict.text) == bool(pairs[0].assumes)
    assert "given no event by time 5" in ours.verdict.text
    legend = equirisk.plot_analysis(ours).subfigs[1].legends[0].get_texts()
    assert ("Margin" in [text.get_text() for text in legend]) == (pairs[0].scale == "probability")
    assert "nan" not in repr(ours).split()


def test_without_a_margin_a_bootstrap_gives_its_own_smallest_margin():
    ours = run(all_pairs=True, method="calibrated")
    assert ours.smallest_margin == max(pair.smallest_margin for pair in ours.comparisons)
    assert ours.smallest_margin != ours.upper_bound
    assert f"from a margin of {ours.smallest_margin:g}" in ours.verdict.text


def test_one_doubtful_pair_makes_the_whole_claim_doubtful():
    crowded = DATA.time.where(DATA.group != "c", 90 * (DATA.time / 90) ** 3)
    ours = run(DATA.assign(time=crowded), reference="a", method="probability", margins=0.2)
    assert [pair.verdict.finding for pair in ours.comparisons] == ["shown", "doubtful"]
    assert ours.verdict.finding == "doubtful"
    assert "is not established" in ours.verdict.text
    assert all(caveat.startswith("'a' and 'c': ") for caveat in ours.verdict.caveats)


def test_each_pairs_models_are_printed():
    assert repr(run(reference="a", margins=0.2, compare_models=True)).count("Parameters") == 2
