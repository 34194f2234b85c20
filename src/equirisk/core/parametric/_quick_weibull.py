"""Bootstrap draws of Weibull hazards in single precision, which is enough to judge most of them.

These are the draws of `_resampling.py` and the refits of `_likelihood.py`, from the same random
numbers. They are faster because NumPy's `log` and `exp` are three to four times as fast in single
precision, because times stay on the log clock from the draw to the refit, and because all causes
are fitted at once. Each distance comes with an allowance for its error, and the caller repeats the
close calls in full precision. So no result depends on how this module rounds, and it may use BLAS.

Times are in units of tau. A power is the usual Weibull shape, which is one more than a `Fit`'s.
"""

import numpy as np

from equirisk.core._data import Rows
from equirisk.core._streams import leading_bits
from equirisk.core._types import Flags, Floats, Ints, Keys
from equirisk.core.parametric._families import Weibull
from equirisk.core.parametric._likelihood import FEW_EVENTS
from equirisk.core.parametric._model import Fit
from equirisk.core.parametric._probability_scale import ProbabilityScale
from equirisk.core.parametric._resampling import GroupSampler
from equirisk.core.parametric._scales import Scale

_MOST_PATIENTS = 5000  # in a group; longer sums lose too many digits
_PATIENTS_AT_ONCE = 40_000  # keeps temporaries in cache
_CELLS_A_STEP = 64  # at least, in the table of censoring times
_NEAR_TIE = 1e-3  # between the logarithms of two times
_LOWEST_LEVEL, _HIGHEST_LEVEL = 1e-5, 0.997  # beyond them, -log(level) has under five digits
_LOWEST_POWER = 0.1  # as in a full fit
_HIGHEST_POWER = 10.0  # a full fit goes further, but rounding grows with the power
_NEWTON_STEPS = 10

# Allowances for the error of a distance between probabilities.
_ROUNDING = 2e-5
_OTHER_STEPS = 0.01  # where the full fit may have taken other steps towards the same maximum

_log_clock = Weibull(cause=0).clock


class QuickWeibull:
    """Draw, refit and take the distance, for a batch of data sets that it `suits`."""

    def __init__(self, scale: Scale, samplers: list[GroupSampler], tolerance: float) -> None:
        self._scale, self._tolerance = scale, tolerance
        self._groups = [_QuickSampler(sampler) for sampler in samplers]

    @staticmethod
    def suits(scale: Scale, groups: tuple[Rows, Rows]) -> bool:
        return (
            isinstance(scale, ProbabilityScale)
            and all(isinstance(term, Weibull) for term in scale.model.terms)
            and all(rows.entry is None for rows in groups)
            and all(rows.exit.shape[1] <= _MOST_PATIENTS for rows in groups)
        )

    def distances(self, truth: Fit, replicates: Ints, at: Keys) -> tuple[Floats, Floats]:
        """Each draw's distance, and the allowance for its error, which may be infinite."""
        rate, power, allowance = np.empty((3, *truth.rate.shape), np.float32)
        with np.errstate(all="ignore"):
            for group, sampler in enumerate(self._groups):
                log_exit, is_event = sampler.draw(truth, replicates, at)
                rate[group], power[group], allowance[group] = _refit(
                    log_exit, is_event, truth.shape[group] + 1, self._tolerance
                )
            distance = self._scale.rough_distance(Fit(rate, power - 1))
        return distance.astype(float), allowance.max(axis=(0, 1))


class _QuickSampler:
    """The patients of a `GroupSampler`: their very outcomes, and their times to five digits."""

    def __init__(self, sampler: GroupSampler) -> None:
        self._sampler = sampler
        # The leading bits of a patient's random number pick a cell in his or her data set's row.
        most_steps = max(law.n_steps for law in sampler.censoring)
        self._n_bits = (_CELLS_A_STEP * most_steps).bit_length()
        self._log_censoring = np.empty((len(sampler.censoring), 2**self._n_bits), np.float32)
        for row, law in zip(self._log_censoring, sampler.censoring, strict=True):
            row[:] = _log_clock(law.table(len(row)))

    def draw(self, truth: Fit, replicates: Ints, at: Keys) -> tuple[Floats, Flags]:
        """The log exit times (draw, patient), and who has an event (cause, draw, patient)."""
        sampler = self._sampler
        at = sampler.patient_positions(at)
        power = truth.shape[sampler.group, :, :, None] + 1
        log_scale = np.log(power / truth.rate[sampler.group, :, :, None]) / power
        power, log_scale = power.astype(np.float32), log_scale.astype(np.float32)

        log_exit, is_sure = np.empty(at.shape, np.float32), np.empty(at.shape, bool)
        is_event = np.empty((len(power), *at.shape), bool)
        step = max(_PATIENTS_AT_ONCE // at.shape[1], 1)
        for start in range(0, len(at), step):
            part = slice(start, start + step)
            log_exit[part], is_event[:, part], is_sure[part] = self._race(
                power[:, part], log_scale[:, part], replicates[part], at[part]
            )

        # The few patients in doubt are drawn again in full precision.
        draw, patient = np.divmod(np.flatnonzero(~is_sure), at.shape[1])
        if draw.size:
            rows = sampler.draw_patients(
                truth.take(draw), replicates[draw], at[draw, patient, None], entry=None
            )
            log_exit[draw, patient] = _log_clock(rows.exit[:, 0])
            is_event[:, draw, patient] = rows.to[:, 0] == np.arange(1, len(power) + 1)[:, None]
        return log_exit, is_event

    def _race(
        self, power: Floats, log_scale: Floats, replicates: Ints, at: Keys
    ) -> tuple[Floats, Flags, Flags]:
        """The earliest log time, the causes that come first, and whether both can be trusted.

        A cause's latent time is scale (-log U)^(1 / power), for its uniform level U.
        """
        log_times = np.empty((len(power) + 1, *at.shape), np.float32)  # censoring is the last
        log_times[-1] = self._log_censoring_times(replicates, at)
        latent = log_times[:-1]
        for cause in range(len(latent)):
            latent[cause] = leading_bits(at, f"term {cause}", 31)
        latent *= 2.0**-31
        is_sure = (latent.min(axis=0) > _LOWEST_LEVEL) & (latent.max(axis=0) < _HIGHEST_LEVEL)
        np.log(latent, out=latent)
        np.negative(latent, out=latent)
        np.log(latent, out=latent)
        latent /= power
        latent += log_scale

        earliest = log_times.min(axis=0)
        is_first = log_times <= earliest + _NEAR_TIE
        is_sure &= is_first.sum(axis=0, dtype=np.uint8) == 1  # a time that is NaN leaves none first
        return earliest, is_first[:-1], is_sure

    def _log_censoring_times(self, replicates: Ints, at: Keys) -> Floats:
        """NaN for a patient whose cell holds more than one time."""
        if not self._n_bits:  # nobody dropped out
            return self._log_censoring[replicates]
        cells = leading_bits(at, "censoring", self._n_bits)
        cells += replicates[:, None] << self._n_bits
        return self._log_censoring.take(cells)


def _refit(
    log_exit: Floats, is_event: Flags, true_power: Floats, tolerance: float
) -> tuple[Floats, Floats, Floats]:
    """Take the Newton steps of `Likelihood`. Return rates, powers and allowances, by (cause, draw).

    The exposure is the sum of t^power, over the power. With weights t^power for the exit times, the
    clock's mean over all time at risk is that of log t less 1 / power, and its variance is that of
    log t plus 1 / power^2.
    """
    indicator = is_event.astype(np.float32)
    all_events = np.vecdot(indicator, indicator).ravel()
    clock_sum = np.vecdot(indicator, log_exit).ravel()
    has_shape = all_events >= FEW_EVENTS
    active = np.arange(len(all_events))
    power = np.where(has_shape, true_power.ravel(), 1)
    low, high = np.full(len(active), _LOWEST_POWER), np.full(len(active), np.inf)
    rate, fitted_power = np.full((2, len(active)), np.nan)  # which stays where no fit is found
    allowance = np.full(len(active), _ROUNDING)
    for _ in range(_NEWTON_STEPS):
        total, mean_log, mean_square = _moments(log_exit, active % len(log_exit), power)
        events, inverse = all_events[active], 1 / power
        mean, variance = mean_log - inverse, mean_square - mean_log**2 + inverse**2
        step = np.where(has_shape[active], (clock_sum[active] / events - mean) / variance, 0)
        following, gain = power + step, events * variance * step**2
        log_growth = step * (mean + step * variance / 2)
        rate[active] = events / (total * inverse * np.exp(log_growth))
        fitted_power[active] = following

        # The full fit may stop a step sooner or later, or leave its bracket, by a hair.
        room = np.minimum(following - low, high - following)
        is_borderline = (np.abs(gain / tolerance - 1) < 0.01) | (np.abs(room) < 1e-3)
        allowance[active[is_borderline]] = _OTHER_STEPS
        keeps_digits = (following < _HIGHEST_POWER) & (mean_square < 100 * variance)
        allowance[active[~keeps_digits]] = np.inf

        low, high = np.where(step > 0, power, low), np.where(step > 0, high, power)
        power = np.where(room > 0, following, (low + high) / 2)
        goes_on = np.flatnonzero(keeps_digits & ((gain >= tolerance) | (room <= 0)))
        active, power, low, high = (a[goes_on] for a in (active, power, low, high))
        if not active.size:
            break
    allowance[active] = np.inf
    axes = true_power.shape
    return rate.reshape(axes), fitted_power.reshape(axes), allowance.reshape(axes)


def _moments(log_exit: Floats, draws: Ints, power: Floats) -> Floats:
    """The sum of t^power in each listed draw, and the means of log t and its square so weighted."""
    sums = np.empty((3, len(draws)))
    power, ones = power.astype(np.float32), np.ones(log_exit.shape[1], np.float32)
    step = max(_PATIENTS_AT_ONCE // log_exit.shape[1], 1)
    for start in range(0, len(draws), step):
        part = slice(start, start + step)
        clock = log_exit.take(draws[part], axis=0)
        weights = clock * power[part, None]
        np.exp(weights, out=weights)
        sums[0, part] = np.vecdot(weights, ones)
        sums[1, part] = np.vecdot(weights, clock)
        weights *= clock
        sums[2, part] = np.vecdot(weights, clock)
    sums[1:] /= sums[0]
    return sums
