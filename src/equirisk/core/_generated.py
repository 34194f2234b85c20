"""Turn the columns that a user's generator returned into cohorts."""

from typing import Any

import numpy as np

from equirisk._errors import InputError
from equirisk.core._cohort import START, Cohort, previous, starts_of_runs, states_of_stays
from equirisk.core._covariates import TERM_FORMS, Covariate, Factor, evaluate_term, parse_term
from equirisk.core._data import PatientColumns
from equirisk.core._options import Options
from equirisk.core._types import Floats, Ints


def cohorts_of(columns: PatientColumns, options: Options) -> list[Cohort]:
    """Return both groups, with the states, weights, terms and clusters that the options name."""
    covariates = {term: _covariate(columns, term) for term in options.terms}
    cluster = None
    if options.clustered_by:
        cluster = np.unique(_column(columns, options.clustered_by), return_inverse=True)[1]
    cohorts = []
    for group in (1, 2):
        rows = np.flatnonzero(columns["group"] == group)
        if options.multi_state:
            rows = rows[np.lexsort((columns["time"][rows], _patients(columns, rows)))]
        own = {name: values[rows] for name, values in columns.items()}
        own_covariates = {term: values[rows] for term, values in covariates.items()}
        own_cluster = None if cluster is None else cluster[rows]
        cohorts.append(_cohort(str(group), own, own_covariates, own_cluster, options))
    if options.from_:
        _check_starting_states(cohorts, options.from_, options.initial)
    if options.initial:
        return [cohort.starting_in(options.initial) for cohort in cohorts]
    return cohorts


def _covariate(columns: PatientColumns, term: str) -> Covariate:
    def read(factor: Factor) -> Covariate:
        if factor.column not in columns:
            raise InputError(
                f"The patients have no column {factor.column!r}. Let the generator return it. "
                f"{TERM_FORMS}"
            )
        return Covariate.of(_column(columns, factor.column), factor.as_categories)

    factors = parse_term(term, columns.__contains__)
    return evaluate_term(factors, read, lambda rows: f"{np.count_nonzero(rows)} rows")


def _patients(columns: PatientColumns, rows: Ints | slice) -> Ints:
    return np.unique(_column(columns, "id")[rows], return_inverse=True)[1]


def _cohort(
    label: str,
    columns: PatientColumns,
    covariates: dict[str, Covariate],
    cluster: Ints | None,
    options: Options,
) -> Cohort:
    patient = None
    if options.multi_state:
        patient = _patients(columns, slice(None))
        _check_sequence(columns, patient)
        if cluster is not None and (cluster != previous(cluster))[~starts_of_runs(patient)].any():
            raise InputError(f"A patient has several values of {options.clustered_by!r}. Give one.")
    state = None
    if options.from_ and patient is not None:
        state = _states(columns, options.from_, patient)
    return Cohort.of(
        label,
        columns["time"],
        columns["event"],
        entry=columns.get("entry"),
        patient=patient,
        state=state,
        weight=_weights(columns, options.weights) if options.weights else None,
        covariates=covariates,
        cluster=cluster,
    )


def _check_sequence(columns: PatientColumns, patient: Ints) -> None:
    is_first, time = starts_of_runs(patient), columns["time"]
    previous_time = previous(time)
    if (time <= previous_time)[~is_first].any():
        raise InputError("A patient has two stays that end at the same time. Give each a length.")
    if "entry" in columns:
        entry = columns["entry"]
        repeats_first_entry = entry == entry[is_first][patient]
        if not (repeats_first_entry | (entry == previous_time)).all():
            raise InputError(
                "A patient's stays overlap or leave a gap. Let each entry be the time at which "
                "the stay before it ends."
            )


def _states(columns: PatientColumns, name: str, patient: Ints) -> Ints:
    given = _column(columns, name)
    if given.dtype.kind not in "iuf" or (given < 0).any() or (given % 1).any():
        raise InputError(f"The states in {name!r} must be whole numbers, coded as the events are.")
    state, is_first = given.astype(int), starts_of_runs(patient)
    if (state != states_of_stays(is_first, columns["event"], state)).any():
        raise InputError(f"A state in {name!r} is not the one that the patient entered last.")
    return state


def _check_starting_states(cohorts: list[Cohort], name: str, initial: int | None) -> None:
    """State 0 is never compared, so it must not hide one of several starting states."""
    first_states = np.concatenate([cohort.state[cohort.is_first] for cohort in cohorts])
    if START in first_states and first_states.any():
        raise InputError(
            f"Some patients are first seen in state 0 of {name!r}, and some in others. Give that "
            "state a code from 1. It is then compared too, unless `initial` names it."
        )
    if initial and first_states.any() and not all(c.all_start_in(initial) for c in cohorts):
        raise InputError(
            f"Not all patients start in the initial state, according to {name!r}. "
            "Leave out `initial`."
        )


def _weights(columns: PatientColumns, name: str) -> Floats:
    weights = _column(columns, name).astype(float)
    if not (weights > 0).all():
        raise InputError(f"The weights in {name!r} must be above 0.")
    return weights


def _column(columns: PatientColumns, name: str) -> Any:
    if name not in columns:
        raise InputError(f"The patients have no column {name!r}. Let the generator return it.")
    if columns[name].dtype.kind == "f" and not np.isfinite(columns[name]).all():
        raise InputError(f"The column {name!r} has values that are missing or infinite.")
    return columns[name]
