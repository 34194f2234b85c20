"""What the public functions of an analysis share: arguments with two names, and warnings."""

import warnings
from collections.abc import Iterable, Sequence

from equirisk._errors import AssumptionWarning, InputError
from equirisk.analysis.steps._ask import Rng
from equirisk.data._labels import several

Margins = float | Sequence[float | Sequence[float]]


def all_margins(margin: object, margins: object) -> list[object]:
    if margin is None:
        return several(margins)
    if several(margins):
        raise InputError("Give `margin` for one test, or `margins` for several, but not both.")
    return [margin]


def seed_or_rng(seed: Rng, rng: Rng) -> Rng:
    if seed is not None and rng is not None:
        raise InputError("`seed` and `rng` are two names for one argument. Give one of them.")
    return rng if seed is None else seed


def warn(caveats: Iterable[str]) -> None:
    """Warn of each, at the line that called the public function."""
    for caveat in caveats:
        warnings.warn(caveat, AssumptionWarning, stacklevel=3)
