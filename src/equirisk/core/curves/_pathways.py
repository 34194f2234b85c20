"""Aalen-Johansen curves of one data set with several states, or with weights."""

import numpy as np

from equirisk._errors import InputError
from equirisk.core._data import Table
from equirisk.core._options import Options, option_flag
from equirisk.core._types import Flags, Floats
from equirisk.core.curves._estimates import Curves, Shares
from equirisk.core.curves._occupancy import Occupancy, Stays
from equirisk.core.curves._propensity import Propensity
from equirisk.core.curves._risk_sets import is_thin

MOST_STATES = 12


class Pathways(Curves):
    """A batch of one. Its causes are the states; a patient's rows share an `id`."""

    def __init__(self, table: Table, causes: int, tau: float, options: Options) -> None:
        if causes > MOST_STATES:
            raise InputError(
                f"There are {causes} states or causes; the limit here is {MOST_STATES}. Pool some."
            )
        table, initial = _in_order(table, options), options.initial or 0
        first, second = table["first"], table["group"] == 2
        patient = np.cumsum(first) - 1
        self.second = second[first]
        self.sampling_weights = _weights(table, options.weights)[first]
        self.patient_weights, self.propensity = self.sampling_weights, None
        both = self.second.any() and not self.second.all()
        if options.adjust and both:
            covariates = {name: _column(table, name)[first] for name in options.adjust}
            self.propensity = Propensity.of(covariates, self.second, self.sampling_weights)
            self.patient_weights = self.propensity.weights

        time, event = table["time"], table["event"]
        latest = np.maximum.accumulate(np.where((event > 0) | first, np.arange(len(time)), 0))
        following = np.where(event[latest] > 0, event[latest], initial)
        columns = (
            first,
            np.where(first, -1.0, np.roll(time, 1)),
            time,
            np.where(first, initial, np.roll(following, 1)),
            following,
            self.patient_weights[patient] / (self.patient_weights.mean() if both else 1),
        )
        self.stays = [Stays(*(column[own] for column in columns)) for own in (~second, second)]
        self._groups = [Occupancy(stays, causes + 1, initial, tau) for stays in self.stays]
        times = np.union1d(*(group.times[1:] for group in self._groups))
        self.tau, self.start = tau, np.append(options.origin, times)[None]
        self._own_step = [
            np.searchsorted(g.times[1:], np.append(-1, times), "right") for g in self._groups
        ]
        self._probability = self._on_common_steps([group.probability for group in self._groups])
        self._variance = self._on_common_steps([group.variance() for group in self._groups])
        self._look_ahead(
            np.append(times, tau), np.isin(np.arange(causes + 1), [initial, *columns[3]])
        )
        lacks_overlap = self.propensity is not None and self.propensity.problem is not None
        self.untestable = np.array([self.thin.any() or lacks_overlap or not both])

    def steps(self, cause: int) -> Shares:
        value, variance = (a[:, None, :, cause + 1] for a in (self._probability, self._variance))
        return Shares(np.clip(value, 0, 1), variance, self._weight[:, None])

    def mean(self, cause: int) -> Shares:
        span = self.tau - self.start[0, 0]
        value, variance = np.transpose(
            [
                group.mean(cause + 1, np.bincount(own, self.lengths[0] / span, len(group.times)))
                for group, own in zip(self._groups, self._own_step, strict=True)
            ]
        )
        weight = (self._weight * (self.tau - self.start) / span).max(axis=1)
        return Shares(np.clip(value, 0, 1)[:, None], variance[:, None], weight[:, None])

    def weakest_steps(self, cause: int) -> Flags:
        touching = [
            stays.end[
                (stays.state != stays.following)
                & ((stays.state == cause + 1) | (stays.following == cause + 1))
            ]
            for stays in self.stays
        ]
        return (
            np.append(np.isin(self.start[0, 1:], np.concatenate(touching)), True) & self.real_steps
        )

    def _on_common_steps(self, by_group: list[Floats]) -> Floats:
        return np.array([values[own] for values, own in zip(by_group, self._own_step, strict=True)])

    def _look_ahead(self, ends: Floats, can_be_left: Flags) -> None:
        """Find how far one further transition, out of any state, would move a curve by each end."""
        weights, thin = [], []
        for stays, probability in zip(self.stays, self._probability, strict=True):
            count, total = (
                stays.at_risk(ends, len(can_be_left), weight) for weight in (None, stays.weight)
            )
            held = probability * can_be_left * (probability > 1e-12)
            # The heaviest patient's, as in Fay and Feuer (1997): a typical weight is too little
            # where those who weigh most also run the highest risk.
            heaviest = stays.weight.max(initial=1e-100)
            one = np.where(count > 0, heaviest / np.maximum(total, heaviest), 1)
            patients = int(stays.first.sum())
            # A state that holds little may be empty for a while, and lose nothing by it.
            thin.append(
                is_thin(np.maximum(count, held < 0.05), held / np.maximum(count, 1), patients)
            )
            weights.append(np.maximum.accumulate((held * one).max(axis=1)))
        self._weight, self.thin, self.ends = np.array(weights), np.array(thin), ends


def _in_order(table: Table, options: Options) -> Table:
    """Sort the rows, mark each patient's first, and keep those without an event by the landmark."""
    count = len(table["time"])
    identity = _column(table, "id") if options.multi_state else np.arange(count)
    patient = 2 * np.unique(identity, return_inverse=True)[1] + table["group"]
    order = np.lexsort((table["time"], patient))
    table, patient = {name: values[order] for name, values in table.items()}, patient[order]
    time, first = table["time"], np.diff(patient, prepend=-1) != 0
    if (time <= np.roll(time, 1))[~first].any():
        raise InputError("A patient has two stays that end at the same time. Give each a length.")
    if options.landmark is not None:
        moved = patient[(table["event"] > 0) & (time <= options.landmark)]
        kept = (time > options.landmark) & ~np.isin(patient, moved)
        table = {name: values[kept] for name, values in table.items()}
        first = np.diff(patient[kept], prepend=-1) != 0
    if "entry" in table and (table["entry"][first] > options.origin).any():
        flag = option_flag(
            "multi_state" if options.multi_state else "weights" if options.weights else "adjust"
        )
        raise InputError(
            f"{flag} does not go with delayed entry. Set a --landmark by which all have entered."
        )
    return table | {"first": first}


def _column(table: Table, name: str) -> Floats:
    if name not in table:
        raise InputError(f"The patients have no column {name!r}. Let the generator return it.")
    if table[name].dtype.kind == "f" and not np.isfinite(table[name]).all():
        raise InputError(f"The column {name!r} has values that are missing or infinite.")
    return table[name]


def _weights(table: Table, name: str | None) -> Floats:
    weights = np.ones(len(table["time"])) if name is None else _column(table, name).astype(float)
    if not (weights > 0).all():
        raise InputError(f"The weights in {name!r} must be above 0.")
    return weights
