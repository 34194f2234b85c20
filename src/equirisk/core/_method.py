"""What a method is: what it needs, takes and stores, and how it turns data into an outcome."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence, Set
from copy import copy
from dataclasses import replace

import numpy as np

from equirisk._errors import InputError
from equirisk.core._compatibility import SERVED_BY_ALL
from equirisk.core._data import Sample
from equirisk.core._limits import MAX_CAUSES, check_number
from equirisk.core._options import Options
from equirisk.core._outcome import Outcome, Settings, merged, untestable_outcome
from equirisk.core._types import Floats, Ints, Keys, Margin
from equirisk.core.question._estimand import Estimand
from equirisk.core.question._window import Batches, Window


class Method(ABC):
    """Commands, storage and reports ask a method these things, and never go by its name."""

    scale = "probability"  # or "intensity": what the distance compares
    assumes: str | None = None  # the hazards that it relies on, as in "constant hazards"
    needs_patients = False
    uses_bootstrap = True
    is_built_in = True
    keeps_level = False  # in simulations on the boundary, where its assumptions hold
    serves: frozenset[str] = SERVED_BY_ALL  # keys of `_compatibility.FEATURES`
    stores: tuple[str, ...] = ()  # keys of `Outcome.numbers`
    options = Options()

    @abstractmethod
    def test_from_origin(
        self, sample: Sample, margin: Margin, settings: Settings, keys: Keys
    ) -> Outcome:
        """Test every replicate of a batch whose window begins at time 0.

        No replicate's result may depend on the others.
        """

    def test(self, sample: Sample, margin: Margin, settings: Settings, keys: Keys) -> Outcome:
        """Test every replicate of a batch. After a landmark, its patients are a new cohort."""
        window = self.options.window(settings.tau)
        sample = window.snap_batch(sample)
        if window.landmark is None:
            return self.test_from_origin(sample, margin, settings, keys)
        method, own_clock = self.from_origin(settings.tau), replace(settings, tau=window.length)
        parts, has_patients = [], np.zeros(len(keys), bool)
        for replicates, batch in self._restart(window, sample):
            outcome = method.test_from_origin(batch, margin, own_clock, keys[replicates])
            parts.append((replicates, outcome))
            has_patients[replicates] = True
        if len(parts) == 1 and has_patients.all():
            return parts[0][1]
        empty = np.flatnonzero(~has_patients)
        return merged([*parts, (empty, untestable_outcome(len(empty)))], len(keys))

    def test_batches(
        self, batches: Batches, margin: Margin, settings: Settings, keys: Keys
    ) -> list[tuple[Ints, Outcome]]:
        """Test a generator's data sets, which come in a batch for each size and censoring."""
        return [(rows, self.test(batch, margin, settings, keys[rows])) for rows, batch in batches]

    def test_margins(
        self, sample: Sample, margins: Sequence[Margin], settings: Settings, keys: Keys
    ) -> list[Outcome]:
        return [self.test(sample, margin, settings, keys) for margin in margins]

    def estimated_gaps(self, sample: Sample, tau: float) -> Floats:
        """Each tested cause's gap under the fitted model, for a method that `assumes` one."""
        raise NotImplementedError

    def null_intensities(self, sample: Sample, margin: Margin, tau: float) -> Floats | None:
        """The constant intensities of the constrained fit, if the method has such a fit."""
        return None

    @property
    def reads_rows(self) -> bool:
        """Whether a study must draw patients. Counts do not tell who is there at a landmark."""
        return self.needs_patients or self.options.landmark is not None

    @property
    def identity(self) -> list[object]:
        """What stands for a user's method in a fingerprint; a built-in one has its name."""
        return []

    @property
    def former_identity(self) -> list[object]:
        """The same, as format version 2 had it."""
        return []

    def with_options(self, options: Options) -> "Method":
        method = copy(self)
        method.options = options
        return method

    def keeping_clear_of(self, names: Set[str]) -> "Method":
        """The same method, for a result that has coordinates of these names."""
        return self

    def from_origin(self, tau: float) -> "Method":
        """The same method, for patients who are on the window's own clock."""
        return self.with_options(self.options.from_origin(tau))

    def cost(self, patients: int, causes: int, settings: Settings) -> float:
        """Roughly the seconds that one replicate takes; it only sizes the first tasks."""
        draws = settings.bootstrap / (4 if settings.decision_risk else 1)
        return (draws * self.uses_bootstrap + 200) * (causes + 3) * 1e-8

    def check(self, margin: object, causes: int | None, settings: Settings) -> Margin:
        """Refuse what cannot be tested, and return the margin in its one form.

        A generator does not tell its number of causes beforehand.
        """
        self.options.check_against(causes or MAX_CAUSES, settings.tau)
        estimand = self.options.estimand(settings.tau)
        name = f"margin (a {estimand.contrast.name} in {self.scale})"
        lowest, highest = self.margin_range(estimand)
        if estimand.contrast.is_relative and isinstance(margin, float) and 0 < margin < 1:
            raise InputError(
                "The margin of a ratio must be above 1. If more of the outcome is better, add "
                "--one-sided and name it with --benefit; a margin of "
                f"{1 / margin:.6g} then rules out ratios of {margin:g} and less. If {margin:g} "
                "is a difference, leave out --contrast."
            )
        if not is_several(margin):
            return check_number(name, margin, lowest, highest)
        given = list(margin)  # type: ignore[call-overload]
        tested = len(estimand.tested(causes or len(given) + bool(self.options.initial)))
        if len(given) != tested:
            raise InputError(
                f"margin has {len(given)} entries for {tested} causes. Give one, or one for each."
            )
        margins = tuple(check_number(name, value, lowest, highest) for value in given)
        return margins if len(set(margins)) > 1 else margins[0]

    def margin_range(self, estimand: Estimand) -> tuple[float, float]:
        """A margin must lie strictly between these."""
        if self.scale == "probability":
            return estimand.contrast.no_effect, estimand.contrast.largest
        return 0.0, math.inf

    def _restart(self, window: Window, sample: Sample) -> Batches:
        if self.needs_patients:
            return window.restart_patients(sample)
        return window.restart_summaries(sample)


def is_several(margin: object) -> bool:
    """Whether a user gave a margin for each cause."""
    return isinstance(margin, list | tuple | np.ndarray)


def distance(gaps: Floats, margin: Margin) -> Floats:
    """The largest of the causes' gaps; with unequal margins, as a multiple of its own margin."""
    return (gaps / np.array(margin)[:, None] if isinstance(margin, tuple) else gaps).max(axis=0)


def own_margin(margin: Margin, position: int) -> float:
    """The margin of one cause, by its position among those that are tested."""
    return margin[position] if isinstance(margin, tuple) else margin


def boundary(margin: Margin) -> float:
    """The distance at which the null hypothesis begins."""
    return 1.0 if isinstance(margin, tuple) else margin
