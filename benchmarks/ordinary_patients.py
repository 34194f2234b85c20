"""Generators such as a user would write, for timing. Each costs little beside its DataFrame."""

import numpy as np
import pandas as pd

RATES = np.array([0.0023, 0.0011, 0.0004])  # those of the paper's first group


def competing_risks(n1: int, n2: int, *, rng: np.random.Generator) -> pd.DataFrame:
    """Three causes, two covariates, four strata, and centres of twenty patients."""
    size = n1 + n2
    group = np.repeat([1, 2], [n1, n2])
    age, sex = rng.normal(0.1 * group), rng.integers(2, size=size)
    latent = rng.standard_exponential((3, size)) / (RATES[:, None] * np.exp(0.4 * age))
    return pd.DataFrame(
        {
            "time": latent.min(axis=0),
            "event": latent.argmin(axis=0) + 1,
            "group": group,
            "age": age,
            "sex": sex,
            "stratum": rng.integers(4, size=size),
            "centre": np.arange(size) // 20,
        }
    )


def illness_and_death(n1: int, n2: int, *, rng: np.random.Generator) -> pd.DataFrame:
    """A patient falls ill (1) or dies (2), and dies after falling ill."""
    size = n1 + n2
    group = np.repeat([1, 2], [n1, n2])
    illness, death, time_ill = rng.exponential([[200], [500], [100]], (3, size))
    falls_ill = illness < death
    return pd.DataFrame(
        {
            "id": np.append(np.arange(size), np.flatnonzero(falls_ill)),
            "time": np.append(np.minimum(illness, death), (illness + time_ill)[falls_ill]),
            "event": np.append(np.where(falls_ill, 1, 2), np.full(falls_ill.sum(), 2)),
            "group": np.append(group, group[falls_ill]),
        }
    )
