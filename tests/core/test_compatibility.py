import re
from itertools import combinations

import numpy as np
import pytest

import equirisk
from equirisk import InputError
from equirisk.core._compatibility import FEATURES, default_method
from equirisk.core._options import Options
from equirisk.core._registry import find_method, method_names

import make_options_table
from support import simulated_patients

DATA = simulated_patients(n=80, ends=(90, 90)).assign(w=1.0, id=lambda d: d.index)
DATA["late"] = np.minimum(DATA.time / 2, DATA.index % 3)


def test_the_manuals_tables_are_those_of_the_source():
    assert make_options_table.page() == make_options_table.PAGE.read_text(encoding="utf-8")


@pytest.mark.parametrize("method", method_names())
def test_every_method_that_a_refusal_names_serves_all_that_was_asked(method):
    advised = 0
    for features in combinations(FEATURES, 2):
        try:
            find_method(method, Options(), features)
        except InputError as error:
            advice = str(error).partition("does not take")[2]
            for other in re.findall("|".join(method_names()), re.sub(r"\(.*?\)", "", advice)):
                advised += bool(find_method(other, Options(), features))
            if "--model piecewise" in advice:
                advised += bool(find_method(method, Options(), [*features, "model"]))
    assert advised > 0


def test_a_method_on_another_scale_is_advised_as_such():
    with pytest.raises(
        InputError, match=r"nonparametric or per_cause \(with a margin in intensity\)"
    ):
        find_method("probability", Options(), ["margins"])


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "probability"),
        ({"distance": "max", "landmark": 10, "check_level": False}, "probability"),
        ({"entry": "late", "landmark": 2}, "probability"),
        ({"entry": "late", "model": "weibull"}, "probability"),
        ({"one_sided": True, "model": "gompertz"}, "probability"),
        ({"entry": "late"}, "nonparametric"),
        ({"entry": "late", "landmark": 1}, "nonparametric"),
        ({"one_sided": True}, "nonparametric"),
        ({"cause": 1}, "nonparametric"),
        ({"distance": "end"}, "nonparametric"),
        ({"contrast": "difference"}, "nonparametric"),
        ({"weights": "w"}, "nonparametric"),
        ({"adjust": "late"}, "nonparametric"),
        ({"multi_state": True, "id": "id"}, "nonparametric"),
        ({"reference": 0}, "nonparametric"),
    ],
    ids=str,
)
def test_the_default_method(options, method):
    columns = {"time": "time", "event": "event", "group": "group"}
    result = equirisk.analyze(DATA, **columns, tau=80, margins=0.3, bootstrap=20, **options)
    analysis = getattr(result, "comparisons", [result])[0]
    assert analysis.method == method
    assert ("No --method was given" in " ".join(analysis.notes)) == (method == "nonparametric")


def test_counts_keep_the_papers_test():
    assert default_method({"counts", "one_sided"}) == "probability"
