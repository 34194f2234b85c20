"""Messages name options as their reader types them."""

import ast
import inspect
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import equirisk
from equirisk import AssumptionWarning, InputError, RunError, analyze
from equirisk._spelling import ARGUMENTS, on_command_line, option, respelled
from equirisk.core._compatibility import FEATURES

from support import PROJECT, small_study

KEYS = {"time": "days", "event": "status", "group": "arm", "tau": 90, "margin": 0.2}
_FLAG = r"(?<![\w-])--[a-z][a-z-]*"


@pytest.fixture(autouse=True)
def messages_name_flags():
    """Here they do not, unlike in all other tests."""


@pytest.fixture
def patients():
    rng = np.random.default_rng(3)
    days = rng.exponential(200, 400).round(1) + 1
    status = np.where(days < 100, rng.integers(1, 3, 400), 0)
    return pd.DataFrame({"days": days.clip(max=100), "status": status, "arm": ["a", "b c"] * 200})


def advised(message):
    """The arguments in a message, as a user would paste them."""
    return [eval(f"dict({text})") for text in re.findall(r"`(\w+=.*?)`", str(message))]


def test_every_argument_that_a_message_can_name_exists():
    functions = [analyze, equirisk.plan, equirisk.run_study, equirisk.plot_analysis]
    known = {name for function in functions for name in inspect.signature(function).parameters}
    assert {argument.partition("=")[0] for argument in ARGUMENTS.values()} <= known


def test_no_message_of_the_library_has_a_flag_without_its_argument():
    only_for_commands = {"cli", "cluster", "_replay.py", "_spelling.py"}
    flags = {flag for feature in FEATURES.values() for flag in re.findall(_FLAG, feature.words)}
    for path in (PROJECT / "src" / "equirisk").rglob("*.py"):
        if only_for_commands.isdisjoint(path.relative_to(PROJECT).parts):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
            for node in nodes:
                if isinstance(node, ast.Constant) and node not in docstrings:
                    flags.update(re.findall(_FLAG, str(node.value)))
    assert flags - ARGUMENTS.keys() == {"--replicate", "--replicates"}  # of `equirisk replay`


@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("Check --event, --time-range and --from.", "Check `event`, `time_range` and `from_`."),
        ("Add --one-sided and name it.", "Add `one_sided=True` and name it."),
        ("--recompute 2 times", "`recompute=True` 2 times"),
        ("with --landmark 1.5e-05.", "with `landmark=1.5e-05`."),
        ("add --keep-label=-99.", "add `keep_labels=-99`."),
        ("an --id that tells; --id none", 'an `id` that tells; `id="none"`'),
        ("Use --distance end or max.", 'Use `distance="end"` or `distance="max"`.'),
        ("--method tost (slow) or intensity", '`method="tost"` (slow) or `method="intensity"`'),
        ("Add --one-sided --cause 1.", "Add `one_sided=True`, `cause=1`."),
        ("cause 'death --end' and --end", "cause 'death --end' and `end`"),
        ("the patients' --id and the arms' --id", "the patients' `id` and the arms' `id`"),
        ("--model ends here", "`model` ends here"),
        ("The group '--id' and x--id and --idle", "The group '--id' and x--id and --idle"),
        ("Look: equirisk replay j --censoring=none", "Look: equirisk replay j --censoring=none"),
    ],
)
def test_a_sentence(written, in_python):
    assert respelled(written) == str(RunError(written)) == in_python
    with on_command_line():
        assert respelled(written) == str(InputError(written)) == written


def test_values_are_quoted_for_their_reader():
    assert option("--where", "x>0", 'a="b"') == r'`where=["x>0", "a=\"b\""]`'
    assert option("--adjust", "log(x)", besides=True) == '`adjust=[..., "log(x)"]`'
    with on_command_line():
        assert option("--where", "x>0", "a=b") == "--where 'x>0' --where a=b"
        assert option("--groups", "a", "b c") == "--groups a 'b c'"
        assert option("--censored", "-x") == "--censored=-x"


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.assign(status=frame.status + 1),
        lambda frame: frame.assign(days=frame.days.mask(frame.index == 7)),
        lambda frame: frame.assign(PARAMCD=np.repeat(["OS", "PFS"], 200)),
    ],
    ids=["nobody censored", "a missing time", "two parameters"],
)
def test_the_advice_of_an_error_can_be_pasted(patients, change):
    with pytest.raises(InputError) as refusal:
        analyze(change(patients), **KEYS, method="nonparametric")
    assert "--" not in str(refusal.value)
    fix = advised(refusal.value)[-1]
    with warnings.catch_warnings(action="ignore"):
        assert analyze(change(patients), **KEYS, method="nonparametric", **fix).tests


@pytest.mark.filterwarnings("ignore::equirisk.AssumptionWarning")
def test_caveats_and_notes_are_in_python_everywhere(patients, cli):
    with pytest.warns(AssumptionWarning, match=r'`groups=\["a", "b c"\]`') as caught:
        analysis = analyze(patients, **KEYS, one_sided=True)
    assert caught[0].filename == __file__
    assert not re.findall(_FLAG, f"{analysis} {analysis.to_dict()}")
    assert not analyze(patients, **KEYS, one_sided=True, **advised(caught[0].message)[0]).warnings

    patients.to_csv("patients.csv")
    flags = [word for name, value in KEYS.items() for word in (f"--{name}", value)]
    assert "--groups a 'b c'" in cli("test", "patients.csv", *flags, "--one-sided").out


def test_several_arms_and_plans(patients):
    arms = analyze(patients.assign(arm=list("abcd") * 100), **KEYS, reference="a")
    found = equirisk.plan(
        probabilities=[0.2, 0.2], tau=1, margin=0.2, cause=1, sample_size=100, replicates=50
    )
    for result in (arms, found):
        assert "No `method` was given" in str(result)
        assert not re.findall(_FLAG, f"{result} {result.to_dict()}")


def test_a_job_has_keys_and_no_flags():
    method = {"test": "nonparametric", "margin": 0.1, "benefit": 1}
    with pytest.raises(InputError, match="`benefit` needs `one_sided=True`"):
        small_study(methods={"mine": method})
    with on_command_line(), pytest.raises(InputError, match="`benefit` needs `one_sided=true`"):
        small_study(methods={"mine": method})
    with pytest.raises(InputError, match='use `test="nonparametric"`'):
        small_study(methods={"tost": {"margin": 0.1, "distance": "mean"}})
