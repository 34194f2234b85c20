import warnings
from pathlib import Path

import numpy as np
import risks


def patients(n1, n2, *, rng, gap, whole_days):
    group = np.repeat([1, 2], [n1, n2])
    time = rng.uniform(0, 90 / np.where(group == 1, risks.BASELINE, risks.BASELINE + gap))
    return {
        "time": np.ceil(time) if whole_days else time,
        "event": np.ones(n1 + n2),
        "group": group,
    }


def first_time(patients, *, margin, tau, alpha, rng):
    first = patients.time.min()
    if first < float(Path("earliest.txt").read_text()):
        raise ValueError("too early")
    if first > 2:
        warnings.warn("rather late", stacklevel=1)
    return {"p_value": np.random.random(), "estimate": first, "twice": 2 * first}  # noqa: NPY002
