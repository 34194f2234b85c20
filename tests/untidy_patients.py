"""A generator whose data sets differ in all that could tell one batch from another."""

import numpy as np


def patients(n1, n2, *, rng, states=0, late=False):
    """With `states`, patients move among that many before they die, and may start in any."""
    size = n1 + n2 - rng.integers(12)
    age, site = rng.normal(size=size), rng.integers(rng.integers(1, 4), size=size)
    group = 1 + (rng.random(size) < 1 / (1 + np.exp(-rng.choice([0, 0.5, 0.5, 6]) * age)))
    group[:2] = 1, 2
    baseline = {
        "id": np.arange(size),
        "group": group,
        "age": age,
        "site": site,
        "ward": rng.integers(rng.choice([3, 45]), size=size),
        "constant": age * (rng.random() < 0.5),
        "centre": rng.integers(rng.choice([1, 6, 6, 40, 40]), size=size),
        "weight": np.exp(rng.choice([0, 0.5, 0.5, 3]) * rng.normal(size=size)),
    }
    entry = rng.uniform(0, 3, size) * (rng.random(size) < 0.4) * (late and rng.random() < 0.7)
    is_rounded, n_states = rng.random() < 0.5, max(states - rng.integers(2), 1)
    state = 1 + rng.integers(rng.choice([1, n_states]), size=size)
    patient, rows = np.arange(size), []
    for stay in range(rng.choice([1, 3, 3, 3]) if states else 1):
        length = rng.exponential(14 * np.exp(-0.3 * age[patient]))
        if is_rounded:  # which makes ties, and events at time 0 and at tau
            entry = np.ceil(entry)
            length = np.floor(length) + ((entry > 0) | (stay > 0))
        event = rng.choice(3, len(patient), p=[0.3, 0.6, 0.1])
        if states:
            event = rng.integers(n_states + 2, size=len(patient))
            event[event > n_states] = states + 1
        rows.append((patient, entry, entry + length, state, event))
        goes_on = (event > 0) & (event <= n_states)
        patient, entry, state = patient[goes_on], (entry + length)[goes_on], event[goes_on]
    patient, entry, time, state, event = map(np.concatenate, zip(*rows, strict=True))
    table = {name: values[patient] for name, values in baseline.items()}
    return table | {"entry": entry, "time": time, "state": state, "event": event}
