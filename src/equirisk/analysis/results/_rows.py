"""The rows of an analysis's tables. A number that the data do not allow is None."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import pandas as pd

from equirisk.core._types import Margin


@dataclass(frozen=True, kw_only=True)
class Risk:
    """One group's Aalen-Johansen estimate, with its 95% interval. The counts are unweighted."""

    group: str
    cause: str
    time: float
    at_risk: int
    events: int
    probability: float | None
    se: float | None
    lower: float | None
    upper: float | None


@dataclass(frozen=True, kw_only=True)
class GroupContrast:
    """The second group against the first, with an interval of level 1 - 2 alpha."""

    cause: str
    time: float
    contrast: str
    estimate: float | None
    lower: float | None
    upper: float | None


@dataclass(frozen=True, kw_only=True)
class FollowUp:
    """What had become of a group's patients by tau, and how many events came later."""

    group: str
    patients: int
    with_event: int
    censored_early: int
    later_events: int


@dataclass(frozen=True, kw_only=True)
class TippingPoint:
    """How far the outcomes of a group's `lost` patients would have to turn against the claim.

    `share` is the part of those expected to favour it who would have had to go the other way for
    the bound to reach the margin. It is None if even all of them would not suffice.
    """

    margin: Margin
    cause: str
    group: str
    lost: int
    share: float | None


def as_frame(rows: Sequence[Any], kind: type) -> pd.DataFrame:
    """None becomes NaN, even in a column that holds nothing else."""
    frame = pd.DataFrame(map(asdict, rows), columns=[field.name for field in fields(kind)])
    may_be_none = (field.name for field in fields(kind) if field.type == float | None)
    return with_plain_text(frame.astype(dict.fromkeys(may_be_none, float)))


def with_plain_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Keep text as Python's strings. reticulate cannot take pandas 3's own type of text to R."""
    is_text = {name: isinstance(kind, pd.StringDtype) for name, kind in frame.dtypes.items()}
    return frame.astype({name: object for name in frame if is_text[name]})


def number_or_none(value: Any, is_known: Any = True) -> float | None:
    return float(value) if is_known and not math.isnan(value) else None
