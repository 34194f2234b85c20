import numpy as np


def patients(n1, n2, *, rng, gap):
    group = np.repeat([1, 2], [n1, n2])
    time = rng.uniform(0, 90 / np.where(group == 1, 0.3, 0.3 + gap))
    return {"time": time, "event": np.ones(n1 + n2), "group": group}


def first_time(patients, *, margin, tau, alpha, rng):
    first = patients.time.min()
    if first < 1:
        raise ValueError("too early")
    return {"p_value": rng.random(), "estimate": first, "twice": 2 * first}
