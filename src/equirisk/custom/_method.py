"""A user's test, as a method."""

import math
import re
from collections.abc import Mapping, Set
from copy import copy, deepcopy
from numbers import Real
from typing import Any

import numpy as np

from equirisk.core._data import Sample
from equirisk.core._limits import check_number
from equirisk.core._method import Method
from equirisk.core._outcome import Failure, Outcome, Settings
from equirisk.core._types import Keys, Margin
from equirisk.custom._calls import calling
from equirisk.custom._code import Code
from equirisk.custom._failures import BadAnswerError, failure
from equirisk.custom._frames import as_frame

# A result has variables or dimensions of these names already.
RESERVED = frozenset(
    "rejected draws bootstrap_draws untestable was_untestable error error_message message failed "
    "completed rejection_rate rejection_rate_se fingerprint margin true_distance hypothesis "
    "expected_events censored_share scenario sample_size censoring method replicate n1 n2 test "
    "uses_bootstrap group cause scenario_series method_series warning_index warning_text "
    "warning_set tests_with_warnings".split()
)


class OwnMethod(Method):
    needs_patients = True
    uses_bootstrap = False
    is_built_in = False
    serves = (Method.serves - {"contrast"}) | {"entry", "margins"}

    def __init__(self, code: Code, keywords: Mapping[str, Any], scale: str | None = None) -> None:
        self.code, self.keywords, self.scale = code, keywords, scale or "its own terms"
        self.reserved = RESERVED

    @property
    def identity(self) -> list[Any]:
        return [self.code.content_hash, self.keywords]

    @property
    def former_identity(self) -> list[Any]:
        return [self.code.former_hash, self.keywords]

    def keeping_clear_of(self, names: Set[str]) -> "OwnMethod":
        """A copy that refuses these names too, for the numbers that the function returns."""
        method = copy(self)
        method.reserved = self.reserved | names
        return method

    def test_from_origin(
        self, sample: Sample, margin: Margin, settings: Settings, keys: Keys
    ) -> Outcome:
        count = len(keys)
        given = {"margin": margin, "tau": settings.tau, "alpha": settings.alpha}
        numbers = {name: np.full(count, np.nan) for name in ("statistic", "p_value")}
        failures, warnings = dict[int, Failure](), dict[int, tuple[str, ...]]()
        with calling(self.code, given, self.keywords) as call:
            for row, key in enumerate(keys.tolist()):
                patients = as_frame(sample.table(row))
                try:
                    answer = self._checked(call(key, patients, **given, **deepcopy(self.keywords)))
                except (Exception, SystemExit) as error:
                    failures[row], answer = failure(self.code, error), {}
                if call.warnings:
                    warnings[row] = call.warnings
                if failures and settings.stops_at_failure:
                    break
                for name, value in answer.items():
                    if name not in numbers:
                        numbers[name] = np.full(count, np.nan)
                    numbers[name][row] = value
        statistic, p_value = numbers.pop("statistic"), numbers.pop("p_value")
        rejected, draws = p_value < settings.alpha, np.zeros(count, int)
        return Outcome(
            statistic, p_value, rejected, draws, numbers, failures=failures, warnings=warnings
        )

    def check(self, margin: object, causes: int | None, settings: Settings) -> Margin:
        self.options.window(settings.tau)  # refuses a landmark that is not before tau
        if isinstance(margin, list | tuple | np.ndarray):
            return tuple(check_number("margin", value, 0, math.inf) for value in margin)
        return check_number("margin", margin, -math.inf, math.inf)

    def cost(self, patients: int, causes: int, settings: Settings) -> float:
        return 1e-3

    def _checked(self, answer: Any) -> dict[str, float]:
        if not hasattr(answer, "items") or "p_value" not in answer:
            raise BadAnswerError(f'returned {repr(answer)[:60]}, not a dict with a "p_value"')
        numbers = {}
        for name, value in answer.items():
            if not re.fullmatch(r"[A-Za-z]\w{0,60}", str(name), re.ASCII) or name in self.reserved:
                raise BadAnswerError(
                    f"returned the key {name!r}, which a result cannot hold; rename it"
                )
            if isinstance(value, np.ndarray | np.bool_) and value.size == 1:
                value = math.nan if np.ma.is_masked(value) else value.item()
            if name == "p_value" and isinstance(value, bool):  # False would count as a rejection
                raise BadAnswerError(
                    f"returned p_value = {value}; for a decision, return 0.0 to reject and 1.0 not"
                )
            if not isinstance(value, Real) or math.isnan(value):
                raise BadAnswerError(f"returned {name} = {repr(value)[:40]}, which is not a number")
            numbers[name] = float(value)
        if not 0 <= numbers["p_value"] <= 1:
            raise BadAnswerError(f"returned p_value = {numbers['p_value']:.6g}, outside [0, 1]")
        return numbers
