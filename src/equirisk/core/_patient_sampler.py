"""Simulate patients one by one, for designs whose summaries have no known law."""

import numpy as np

from equirisk.core._design import Design
from equirisk.core._hazards import as_hazard
from equirisk.core._streams import positions, uniforms
from equirisk.core._types import Floats, Ints, Keys, Sample

_BLOCK = 16_384  # patients at a time, so that memory does not grow with the design
DROPOUT, ADMINISTRATIVE = 0, -1  # outcomes besides the causes, which count from 1


def draw_patients(design: Design, group: int, keys: Keys, numbers: Ints) -> tuple[Floats, Ints]:
    """Return times and outcomes, of shape (replicate, patient).

    Each way of leaving has its own independent latent time, and the first one happens.
    """
    censoring, at = design.censoring, positions(keys[:, None], numbers)
    time = np.full(at.shape, censoring.end[group] if censoring.end else np.inf)
    outcome = np.full(at.shape, ADMINISTRATIVE, np.int8)

    def compete(latent: Floats, code: int) -> None:
        outcome[latent < time] = code
        np.minimum(time, latent, out=time)

    hazards = list(enumerate(design.groups[group], 1))
    if censoring.rate:
        hazards.append((DROPOUT, censoring.rate[group]))
    for code, hazard in hazards:
        exponential = -np.log(uniforms(at, f"group {group} outcome {code}"))
        compete(as_hazard(hazard).time_to(exponential), code)
    if censoring.uniform:
        low, high = censoring.uniform
        compete(low + (high - low) * uniforms(at, f"group {group} uniform"), DROPOUT)
    return time, outcome


def summarise_patients(design: Design, keys: Keys) -> Sample:
    """Draw one data set for each key."""
    counts = np.zeros((2, len(design.groups[0]) + 1, len(keys)))
    exposure = np.zeros((2, len(keys)))
    for group, size in enumerate(design.sizes):
        step = max(_BLOCK // size, 1)
        for start in range(0, len(keys), step):
            rows = slice(start, start + step)
            for first in range(0, size, _BLOCK):
                numbers = np.arange(first, min(first + _BLOCK, size))
                time, outcome = draw_patients(design, group, keys[rows], numbers)
                exposure[group, rows] += time.sum(axis=1)
                for code, count in enumerate(counts[group]):
                    count[rows] += (outcome == code).sum(axis=1)
    dropouts = counts[:, DROPOUT] if design.censoring.is_random else None
    return Sample(design.sizes, counts[:, 1:], exposure, dropouts, design.censoring.end)
