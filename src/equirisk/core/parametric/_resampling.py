"""Draw patients from fitted hazards, with the data's own entry times and law of censoring."""

import numpy as np

from equirisk.core._data import Rows
from equirisk.core._streams import positions, uniforms, words
from equirisk.core._types import Floats, Ints, Keys
from equirisk.core.parametric._model import Fit, Model


class GroupSampler:
    """One group of a batch of data sets. Times are in units of tau."""

    def __init__(self, model: Model, group: int, rows: Rows) -> None:
        self._model, self._group, self._entry, self._size = (
            model,
            group,
            rows.entry,
            rows.exit.shape[1],
        )
        self._censoring = [_Censoring(rows.take(replicate)) for replicate in range(len(rows.exit))]

    def draw(self, fit: Fit, replicates: Ints, at: Keys) -> Rows:
        """One data set a position. `fit` has a problem for each; `replicates` is sorted."""
        g, at = (
            self._group,
            positions(words(at, f"group {self._group}")[:, None], np.arange(self._size)),
        )
        entry = None if self._entry is None else self._entry[replicates]
        time, cause = np.empty(at.shape), np.zeros(at.shape, np.int8)
        distinct, firsts = np.unique(replicates, return_index=True)
        for replicate, start, stop in zip(distinct, firsts, [*firsts[1:], len(at)], strict=True):
            time[start:stop] = self._censoring[replicate].draw(at[start:stop])
        with np.errstate(divide="ignore", over="ignore"):
            for p, term in enumerate(self._model.terms):
                shape, target = fit.shape[g, p, :, None], np.log(uniforms(at, f"term {p}"))
                target /= -fit.rate[g, p, :, None]
                if entry is not None:  # given that the patient was still there to enter
                    target += term.cumulative(shape, entry)
                latent = term.time_to(shape, target)
                np.maximum(cause, (latent <= time) * np.int8(term.cause + 1), out=cause)
                np.minimum(time, latent, out=time)
        return Rows(time, cause, entry)


class _Censoring:
    """The Kaplan-Meier estimate of censoring. Nobody is followed past the last time seen."""

    def __init__(self, rows: Rows) -> None:
        last = rows.exit.max()
        times, counts = np.unique(
            rows.exit[(rows.to == 0) & (rows.exit < last)], return_counts=True
        )
        at_risk = counts + len(rows.exit) - np.searchsorted(np.sort(rows.exit), times, "right")
        if rows.entry is not None:
            late = np.sort(rows.entry[rows.entry > 0])
            at_risk -= len(late) - np.searchsorted(late, times)
        self._times = np.append(times, last)
        self._staying = np.cumprod(np.maximum(1 - counts / at_risk, 1e-12))
        self._at_entry: Floats | float = 1.0
        if rows.entry is not None:
            passed = np.searchsorted(times, rows.entry, "right") * (rows.entry > 0)
            self._at_entry = np.append(1, self._staying)[passed]
        # Most draws fall in a cell of this table that no step cuts, and need no search.
        self._cells = 32 * len(times)
        edges = self._search(np.linspace(0, 1, self._cells + 1))
        self._table = np.where(edges[:-1] == edges[1:], self._times[edges[1:]], np.nan)

    def draw(self, at: Keys) -> Floats:
        if not self._cells:
            return self._times
        levels = self._at_entry * uniforms(at, "censoring")
        times = self._table.take((levels * self._cells).astype(np.intp), mode="clip")
        doubtful = np.flatnonzero(np.isnan(times))
        times.put(doubtful, self._times[self._search(levels.take(doubtful))])
        return times

    def _search(self, levels: Floats) -> Ints:
        return np.searchsorted(-self._staying, -levels)
