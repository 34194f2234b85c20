"""Solve hard constrained fits slowly: python benchmarks/parametric_fits.py FILE.json"""

import json
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from parametric_oracle import Problem, hard_case

CASES = 100


def solve(number: int) -> dict[str, float]:
    families, breaks, groups, scale, excess = hard_case(number)
    problem, first = Problem(families, breaks, groups), 0.05 * (scale == "intensity")
    estimate = np.concatenate([cause.fit() for cause in problem.causes])
    times = np.unique([*np.linspace(first + 1e-3, 1, 100), *breaks, *np.add(breaks, 1e-9)])
    gaps = [problem.difference(estimate, j, t, scale) for j in range(len(families)) for t in times]
    gap = np.abs(gaps).max()
    margin = float(f"{gap + excess * (1 - gap if scale == 'probability' else 3 + gap):.4g}")
    return {
        "margin": margin,
        "free": problem.log_likelihood(estimate),
        "constrained": problem.constrained(margin, scale, first),
    }


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        lines = [json.dumps(solve(number)) for number in range(CASES)]
    Path(sys.argv[1]).write_text("[\n" + ",\n".join(lines) + "\n]\n")
