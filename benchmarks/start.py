"""Small studies and plans, whose time is nearly all start, beside a commit that had to use workers.

`larger_work` shows what a longer job pays for starting its cluster only when it needs one.
"""

import tempfile
from pathlib import Path

from studies import LAST_UNBATCHED, beside

_JOB = """
replicates = 100
bootstrap = 200
tau = 90
sample_sizes = [100]
censoring = ["adm(90)"]
methods.probability = { margin = 0.1 }
"""
_GENERATOR = """
import numpy as np

def patients(n1, n2, *, rng):
    time, event = rng.exponential(200, n1 + n2), rng.integers(1, 3, n1 + n2)
    return {"time": time, "event": event, "group": np.repeat([1, 2], [n1, n2])}
"""
_PLAN = "-m equirisk plan --probabilities 0.3 0.3 --margin 0.1 --tau 24 --sample-size 300".split()
_PLAN_IN_PYTHON = """
import equirisk
equirisk.plan(probabilities=[[0.3], [0.3]], margin=0.1, tau=24, sample_size=300, replicates=500)
"""


def small_work(rounds: int = 7) -> None:
    with tempfile.TemporaryDirectory() as folder:
        built_in, own = Path(folder, "built_in.toml"), Path(folder, "own.toml")
        built_in.write_text(_JOB + "scenarios.a = { group1 = [0.002], group2 = [0.003] }")
        own.write_text(_JOB + 'scenarios.a = { generator = "own.py:patients" }')
        Path(folder, "own.py").write_text(_GENERATOR)
        lines = {
            "run, 100 tests": ["-m", "equirisk", "run", built_in],
            "run, 100 tests on a user's generator": ["-m", "equirisk", "run", own],
            "run_study, 100 tests": ["-c", f"import equirisk; equirisk.run_study('{built_in}')"],
            "plan at one size, 500 replicates": [*_PLAN, "--replicates", 500],
            "the same in Python": ["-c", _PLAN_IN_PYTHON],
        }
        for what, line in lines.items():
            beside(what, [line] * rounds, LAST_UNBATCHED)


def larger_work(rounds: int = 3) -> None:
    lines = {
        "plan at one size, 20,000 replicates": _PLAN,
        "run quick": ["-m", "equirisk", "run", "quick"],
        "run paper": ["-m", "equirisk", "run", "paper"],
    }
    for what, line in lines.items():
        beside(what, [line] * rounds, LAST_UNBATCHED)
