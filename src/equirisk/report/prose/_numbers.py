"""Numbers as they stand in a sentence or a table."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from equirisk.core._types import Margin
from equirisk.core.question._contrast import Contrast

if TYPE_CHECKING:
    from equirisk.analysis.results._similarity import SimilarityResult


def p_text(result: "SimilarityResult") -> str:
    if result.bootstrap and not result.p_value:
        return f"0 of {result.bootstrap:,}"
    return f"{result.p_value:.4g}"


def margin_text(margin: Margin | list[float]) -> str:
    return ", ".join(f"{value:.6g}" for value in np.atleast_1d(margin))


def time_text(time: float, unit: str | None) -> str:
    return f"{time:g} {unit}" if unit else f"time {time:g}"


def rounded_up(bound: float) -> str:
    """Print a bound to four digits, and never as less than it is."""
    if np.isinf(bound):
        return "infinity"
    text = f"{bound:.4g}"
    if float(text) >= bound:
        return text
    return f"{float(text) + 10.0 ** (np.floor(np.log10(abs(bound))) - 3):.4g}"


def gap_text(gap: float, form: str = ".4f") -> str:
    return "infinity" if np.isinf(gap) else format(gap, form)


def bound_or_dash(bound: float | None) -> str:
    return "-" if bound is None else rounded_up(bound)


def confidence_text(alpha: float) -> str:
    """The level of the interval whose limits are each one-sided at alpha."""
    return f"{100 * abs(1 - 2 * alpha):g}%"


def contrast_text(value: float | None, contrast: Contrast) -> str:
    """A difference carries its sign."""
    if value is None:
        return "-"
    if np.isinf(value):
        return "infinity"
    return format(value, contrast.number_format)


def joined(words: Sequence[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def percent_text(share: float) -> str:
    """To three digits, and never as 100% unless it is."""
    text = f"{100 * share:.3g}"
    if text == "100" and share < 1:
        return "over 99.9%"
    return f"{float(text):zf}".rstrip("0").rstrip(".") + "%"


def outcome_text(cause: str, noun: str) -> str:
    """A code is called "cause 1" or "state 1", and a name stands alone."""
    return cause if any(map(str.isalpha, cause)) else f"{noun} {cause}"
