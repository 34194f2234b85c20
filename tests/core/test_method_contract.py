"""What protects a new method from failing towards "similar"."""

import numpy as np
import pytest

from equirisk.core._outcome import Settings
from equirisk.core._registry import find_method
from equirisk.core.methods._intensity import Intensity

from support import keys, one_sample

SAMPLE = one_sample((200, 200), [[30, 12], [22, 15]], [15000, 15500], end=(90, 90))
SETTINGS = Settings(90, 500, 0.05)


def test_a_rescaled_distance_inherits_no_screen():
    class PerThousand(Intensity):
        def gaps(self, rates, tau):
            return super().gaps(rates, tau) / 1000

        def constrained_fit(self, events, exposure, margin, tau):
            return super().constrained_fit(events, exposure, margin * 1000, tau)

    ours = PerThousand().test(SAMPLE, 0.001 / 1000, SETTINGS, keys(1))
    assert (
        ours.p_value == find_method("intensity").test(SAMPLE, 0.001, SETTINGS, keys(1)).p_value > 0
    )


def test_a_fit_that_is_not_a_number_is_an_error():
    class Broken(Intensity):
        def constrained_fit(self, events, exposure, margin, tau):
            return events * np.nan

    with pytest.raises(FloatingPointError, match="fit"):
        Broken().test(SAMPLE, 0.001, SETTINGS, keys(1))


@pytest.mark.parametrize(("spoiled", "message"), [(1, "the statistic"), (500, "bootstrap")])
def test_a_statistic_that_is_not_a_number_is_an_error(spoiled, message):
    class Broken(Intensity):
        def gaps(self, rates, tau):
            return super().gaps(rates, tau) * (np.nan if rates.shape[-1] == spoiled else 1)

    with pytest.raises(FloatingPointError, match=message):
        Broken().test(SAMPLE, 0.001, SETTINGS, keys(1))
