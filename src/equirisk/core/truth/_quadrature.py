"""True cumulative incidences and gaps under hazards that change over time."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from equirisk.core._types import Floats
from equirisk.core.truth._hazards import Cause, Groups, as_hazard

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_LEVELS = np.geomspace(1e-16, 50, 120)  # cumulative hazards at which a panel ends
_ZOOMS, _ZOOM_POINTS = 4, 33


def cumulative_incidence(
    causes: Sequence[Cause], mesh: Floats, weight: Callable[[Floats], Floats | float] | None = None
) -> Floats:
    """Integrate hazard times survival over each panel of `mesh`; shape (cause, time)."""
    hazards = list(map(as_hazard, causes))
    half = np.diff(mesh)[:, None] / 2
    time = mesh[:-1, None] + half * (1 + _NODES)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        at_risk = np.exp(-sum(hazard.cumulative(time) for hazard in hazards))
        at_risk *= half * _WEIGHTS * (weight(time) if weight else 1)
        masses = [np.where(at_risk > 0, h.at(time) * at_risk, 0).sum(axis=1) for h in hazards]
    return np.pad(np.cumsum(masses, axis=1), ((0, 0), (1, 0)))


def mesh_for(causes: Sequence[Cause], end: float, kinks: Sequence[float] = ()) -> Floats:
    """Panels on [0, end] that meet every jump and shrink towards 0, where a hazard may blow up."""
    hazards = list(map(as_hazard, causes))
    jumps = np.array([*kinks, *(jump for hazard in hazards for jump in hazard.jumps)], float)
    levels = np.concatenate([hazard.time_to(_LEVELS) for hazard in hazards])
    halvings = np.arange(int(np.log2(end / min(levels.min(), end))) + 1)
    points = [
        np.linspace(0, end, 513),
        end * 0.5**halvings,
        levels,
        jumps,
        np.nextafter(jumps, np.inf),
    ]
    mesh = np.unique(np.concatenate(points))
    return mesh[mesh <= end]


@lru_cache(maxsize=4096)
def intensity_gaps(groups: Groups, start: float, end: float) -> Floats:
    """Infinite for a cause whose hazards differ and blow up at 0: a Weibull shape below 1."""

    def gap(first: Cause, second: Cause) -> float:
        if first == second:
            return 0.0
        a, b = as_hazard(first), as_hazard(second)
        with np.errstate(divide="ignore"):
            if np.isinf(a.at(np.full(1, float(start))) + b.at(np.full(1, float(start)))):
                return np.inf
        mesh = mesh_for((a, b), end, [start])
        return largest(lambda mesh: (a.at(mesh) - b.at(mesh))[None], mesh[mesh >= start]).item()

    return np.array(list(map(gap, *groups)))


def largest(
    difference: Callable[[Floats], Floats],
    mesh: Floats,
    excess: Callable[[Floats], Floats] = np.abs,
) -> Floats:
    """Maximise each row's `excess`, refining the mesh around its highest and lowest point."""
    for _ in range(_ZOOMS):
        values = difference(mesh)
        peaks = np.unique([values.argmax(axis=1), values.argmin(axis=1)])
        left, right = mesh[np.maximum(peaks - 2, 0)], mesh[np.minimum(peaks + 2, len(mesh) - 1)]
        mesh = np.union1d(mesh, np.linspace(left, right, _ZOOM_POINTS))
    return excess(difference(mesh)).max(axis=1)
