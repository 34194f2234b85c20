"""What a plan takes to be true of the patients, wherever that comes from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equirisk.core._types import Floats
from equirisk.core.question._window import Window
from equirisk.core.truth._censoring import Censoring
from equirisk.core.truth._design import check_followed_up, event_probabilities, share_at_risk
from equirisk.core.truth._pilot_arms import Clusters
from equirisk.core.truth._scenario import Generator, Scenario
from equirisk.core.truth._several_arms import ArmPair, role
from equirisk.planning._follow_up import FollowUp
from equirisk.planning._question import Question
from equirisk.study.job._errors import at_key


@dataclass(frozen=True)
class TrueCurves:
    """Every arm's probabilities over the window, as step functions."""

    starts: Floats
    heights: Floats  # (arm, cause, step)

    @property
    def at_tau(self) -> Floats:
        return self.heights[..., -1]


@dataclass(frozen=True)
class Expected:
    """What is seen of one patient of each arm, on average."""

    events: Floats  # (arm, cause), in the whole follow-up
    events_in_window: Floats  # the same, after any landmark and up to tau
    at_risk_at_tau: Floats


@dataclass(frozen=True, kw_only=True)
class Remarks:
    """Sentences on where a truth comes from."""

    assumptions: tuple[str, ...] = ()  # which a protocol repeats
    notes: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    has_own_losses: bool = False  # whether patients are lost whatever the follow-up says


class Truth(ABC):
    question: Question

    # False if its curves are only estimated from simulated patients, whose law cannot be changed.
    is_exact = True

    @abstractmethod
    def scenario(self, pair: ArmPair, censoring: Censoring) -> Scenario | Generator:
        """The law from which the runner draws two of the arms."""

    @property
    @abstractmethod
    def curves(self) -> TrueCurves:
        """After a landmark, they are those of the patients who have had no event by then."""

    @abstractmethod
    def expected(self, censoring: Censoring) -> Expected:
        """The events, and the patients at risk."""

    @abstractmethod
    def remarks(self, follow_up: FollowUp) -> Remarks:
        """What the user should know of it."""

    def under(self, follow_up: FollowUp) -> "Truth":
        """The truth as it stands when patients are followed in this way."""
        return self

    def like_the_control(self) -> "Truth":
        """The truth from which a stated difference between the arms is built."""
        return self

    def with_risks(self, risks: Floats) -> "Truth":
        """Give the arms these probabilities at tau, of shape (arm, tested cause)."""
        raise NotImplementedError

    def moved(self, arm: int, cause: int, log_factor: float) -> "Truth":
        """Make one cause more or less likely in one arm."""
        raise NotImplementedError

    @property
    def refusal_words(self) -> tuple[str, str]:
        """What its distance is called, and what to do if that reaches the margin."""
        return "true distance", "assume closer groups"

    @property
    def intensities(self) -> Floats | None:
        return None

    @property
    def clusters(self) -> Clusters | None:
        """Those that a trial recruits whole."""
        return None

    def gaps(self, pair: ArmPair) -> Floats:
        """Each tested cause's gap between two arms."""
        heights = self.curves.heights[list(pair)]
        gaps = self.question.estimand.gaps_of_steps(heights, self.curves.starts)
        return gaps[self.question.tested]

    def patients(self, sizes: tuple[int, int]) -> list[int]:
        """Each arm's size, if these are asked for the first arm and for each of the others."""
        if self.clusters is not None:
            return self.clusters.patients(sizes)
        return [sizes[role(arm)] for arm in range(len(self.question.arms))]


def expected_under(scenarios: Sequence[Scenario], censoring: Censoring, window: Window) -> Expected:
    """Each scenario has the first arm beside one of the others."""

    def events_by(time: float) -> Floats:
        return by_arm([event_probabilities(law, censoring, time) for law in scenarios])

    before_window = events_by(window.origin) if window.origin else 0.0
    in_window = np.maximum(events_by(window.tau) - before_window, 0)
    at_risk = [
        np.array([share_at_risk(law, censoring, group, window.tau) for group in (0, 1)])
        for law in scenarios
    ]
    return Expected(events_by(np.inf), in_window, by_arm(at_risk))


def refuse_endless(scenarios: Sequence[Scenario], censoring: Censoring) -> None:
    """Refuse a scheme under which drawing the patients would never end."""
    with at_key("--censoring"):
        for scenario in scenarios:
            check_followed_up(scenario, censoring)


def by_arm(of_pairs: list[Floats]) -> Floats:
    """Join values for the first arm beside each of the others, which have the group first."""
    return np.array([of_pairs[0][0], *(values[1] for values in of_pairs)])
