"""Draw patients from fitted hazards, with the data's own entry times and law of censoring."""

import numpy as np

from equirisk.core._data import Rows
from equirisk.core._streams import positions, uniforms, words
from equirisk.core._types import Floats, Ints, Keys
from equirisk.core.curves._censoring_times import CensoringTimes
from equirisk.core.parametric._model import Fit, Model


class GroupSampler:
    """One group of a batch of data sets. Times are in units of tau."""

    def __init__(self, model: Model, group: int, rows: Rows) -> None:
        self._model, self.group, self._entry = model, group, rows.entry
        n_replicates, self._n_patients = rows.exit.shape
        self._last_time = rows.exit.max(axis=1)
        self.censoring = [CensoringTimes(rows.take(number)) for number in range(n_replicates)]

    def draw(self, fit: Fit, replicates: Ints, at: Keys) -> Rows:
        """One data set for each stream position. `fit` has a problem for each.

        `replicates` is sorted, and says whose entry and censoring each data set imitates.
        """
        entry = None if self._entry is None else self._entry[replicates]
        return self.draw_patients(fit, replicates, self.patient_positions(at), entry)

    def patient_positions(self, at: Keys) -> Keys:
        """Where in the streams each data set's patients take their random numbers."""
        return positions(words(at, f"group {self.group}")[:, None], np.arange(self._n_patients))

    def draw_patients(self, fit: Fit, replicates: Ints, at: Keys, entry: Floats | None) -> Rows:
        """The patients at these positions, which have a row for each problem of `fit`.

        Every term has a latent time, at which its cumulative hazard since entry reaches a standard
        exponential number (Bender, Augustin and Blettner 2005). The earliest of them happens.
        """
        group = self.group
        time, cause = self._censoring_times(replicates, at), np.zeros(at.shape, np.int8)
        with np.errstate(divide="ignore", over="ignore"):
            for position, term in enumerate(self._model.terms):
                shape = fit.shape[group, position, :, None]
                cumulative = np.log(uniforms(at, f"term {position}"))
                cumulative /= -fit.rate[group, position, :, None]
                if entry is not None:
                    cumulative += term.cumulative(shape, entry)
                latent = term.time_to(shape, cumulative)
                # The terms are in the order of their causes, so a maximum keeps the latest winner.
                np.maximum(cause, (latent <= time) * np.int8(term.cause + 1), out=cause)
                np.minimum(time, latent, out=time)
        return Rows(time, cause, entry)

    def _censoring_times(self, replicates: Ints, at: Keys) -> Floats:
        if not any(law.n_steps for law in self.censoring):  # which needs no random numbers
            return np.repeat(self._last_time[replicates, None], at.shape[1], axis=1)
        times = uniforms(at, "censoring")
        distinct, starts = np.unique(replicates, return_index=True)
        for replicate, start, stop in zip(distinct, starts, [*starts[1:], len(at)], strict=True):
            times[start:stop] = self.censoring[replicate].from_uniforms(times[start:stop])
        return times
