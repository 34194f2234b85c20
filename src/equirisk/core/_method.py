"""What a method is: what it needs, takes and stores, and how it turns data into an outcome."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy

import numpy as np

from equirisk._errors import InputError
from equirisk.core._data import Sample
from equirisk.core._limits import MAX_CAUSES, check_number
from equirisk.core._options import Options
from equirisk.core._outcome import Outcome, Settings
from equirisk.core._types import Floats, Keys, Margin


class Method(ABC):
    """Commands, storage and reports ask a method these things, and never go by its name."""

    scale = "probability"  # or "intensity": what the distance compares
    assumes: str | None = None  # the hazards that it relies on, as in "constant hazards"
    needs_patients = False
    uses_bootstrap = True
    is_built_in = True
    keeps_level = False  # in simulations on the boundary, where its assumptions hold
    margin_for_each_cause = False
    takes: frozenset[str] = frozenset()  # fields of `Options`
    accepts: frozenset[str] = frozenset()  # what the data may hold, such as "entry"
    stores: tuple[str, ...] = ()  # keys of `Outcome.numbers`
    options = Options()

    @abstractmethod
    def test(self, sample: Sample, margin: Margin, settings: Settings, keys: Keys) -> Outcome:
        """Test every replicate of the batch. None may depend on the others."""

    def test_margins(
        self, sample: Sample, margins: Sequence[Margin], settings: Settings, keys: Keys
    ) -> list[Outcome]:
        return [self.test(sample, margin, settings, keys) for margin in margins]

    @property
    def identity(self) -> list[object]:
        """What stands for a user's method in a fingerprint; a built-in one has its name."""
        return []

    def with_options(self, options: Options) -> "Method":
        method = copy(self)
        method.options = options
        return method

    def cost(self, patients: int, causes: int, settings: Settings) -> float:
        """Roughly the seconds that one replicate takes; it only sizes the first tasks."""
        draws = settings.bootstrap / (4 if settings.decision_risk else 1)
        return (draws * self.uses_bootstrap + 200) * (causes + 3) * 1e-8

    def check(self, margin: object, causes: int | None, settings: Settings) -> Margin:
        """Refuse what cannot be tested, and return the margin in its one form.

        A generator does not tell its number of causes beforehand.
        """
        self.options.check_against(causes or MAX_CAUSES, settings.tau)
        name = f"margin (a difference in {self.scale})"
        if not isinstance(margin, list | tuple | np.ndarray):
            return check_number(name, margin, 0, self.margin_below)
        if not self.margin_for_each_cause:
            raise InputError(
                "margin must be one number, with a decimal point. "
                "Only per_cause and nonparametric take one for each cause."
            )
        tested = len(self.options.tested(causes or len(margin)))
        if len(margin) != tested:
            raise InputError(
                f"margin has {len(margin)} entries for {tested} causes. Give one, or one for each."
            )
        margins = tuple(check_number(name, value, 0, self.margin_below) for value in margin)
        return margins if len(set(margins)) > 1 else margins[0]

    @property
    def margin_below(self) -> float:
        return 1.0 if self.scale == "probability" else math.inf


def distance(gaps: Floats, margin: Margin) -> Floats:
    """The largest of the causes' gaps; with unequal margins, as a multiple of its own margin."""
    return (gaps / np.array(margin)[:, None] if isinstance(margin, tuple) else gaps).max(axis=0)


def boundary(margin: Margin) -> float:
    """The distance at which the null hypothesis begins."""
    return 1.0 if isinstance(margin, tuple) else margin
