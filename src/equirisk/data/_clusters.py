"""Read which patients belong together: centres, matched sets, or copies of one control."""

import numpy as np
import pandas as pd

from equirisk.core._types import Ints
from equirisk.data._columns import Columns
from equirisk.data._intervals import Intervals, patient_error
from equirisk.data._labels import read_labels
from equirisk.data._reading import Reading


def read_clusters(columns: Columns, how: Reading, doubts: list[str]) -> Ints | None:
    """Number each row's cluster from 0, with -1 where it is missing."""
    if how.clustered_by is None:
        return None
    labels = read_labels(columns, how.clustered_by, how.keep_labels)
    doubts.extend(labels.doubts(how.clustered_by))
    return labels.index


def refuse_patients_in_two_clusters(
    rows: Intervals, cluster: Ints, columns: Columns, how: Reading
) -> None:
    if rows.patient is None:
        return
    n_clusters = pd.Series(cluster[rows.row]).groupby(rows.patient).transform("nunique").to_numpy()
    if (n_clusters > 1).any():
        problem = f"has several values of {how.clustered_by!r}"
        fix = (
            "Give each patient one. If these are copies of a control who was matched several "
            "times, cluster by the patient instead, and tell the copies apart with a further --id."
        )
        raise patient_error(rows, n_clusters > 1, problem, columns, how.id, fix)


def lie_within_clusters(patient: Ints, columns: Columns, how: Reading) -> bool:
    """Whether the rows of each patient are in one cluster, which allows for their likeness."""
    cluster = read_clusters(columns, how, [])
    if cluster is None:
        return False
    is_known = patient >= 0
    pairs = np.unique(patient[is_known] * (cluster.max() + 2) + cluster[is_known] + 1)
    return len(pairs) == len(np.unique(patient[is_known]))
