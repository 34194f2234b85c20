"""Find out why a data set's curves cannot be estimated, and what would mend it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from equirisk.core._cohort import START, Cohort
from equirisk.core.curves._estimates import Curves
from equirisk.core.curves._estimator import aalen_johansen
from equirisk.core.curves._too_few import FEW_AT_RISK
from equirisk.report.prose import _caveats

_MOST_TRIED = 5


def ends_before_tau(curves: Curves, cohorts: Sequence[Cohort]) -> str | None:
    """After a group's last patient, its curves are known only if no state can still be left."""
    table, tau = curves.risk_table(), curves.window.tau
    ends = [float(cohort.time.max()) for cohort in cohorts]
    for group in np.argsort(ends, kind="stable"):
        if table.too_few[group, table.time > ends[group]].any():
            return _caveats.past_follow_up(tau, cohorts[group].label, ends[group])
    return None


def too_few_at_risk(curves: Curves, cohorts: Sequence[Cohort], causes: Sequence[str]) -> str:
    """Name the first risk set that is too small, and a landmark or a tau that avoids it."""
    table = curves.risk_table()
    first, group, position = np.argwhere(table.too_few.swapaxes(0, 1))[0]
    state = table.states[position]
    shortage = _caveats.too_few_at_risk(
        cohorts[group].label,
        None if state == START else causes[state - 1],
        int(table.n_at_risk[group, first, position]),
        table.time[first],
    )
    has_enough = (table.n_at_risk.sum(axis=-1) >= FEW_AT_RISK).all(axis=0)
    enough = np.flatnonzero(has_enough)
    earlier, later = enough[enough < first], enough[enough > first]
    if later.size and not has_enough[first]:  # the patients have yet to enter
        return f"{shortage} {_caveats.start_later(table.time[later[0] - 1])}"
    # A move at tau itself may lead into the thin state, so each tau is tried before it is advised.
    for tau in table.time[earlier[::-1][:_MOST_TRIED]].tolist():
        if curves.window.origin < tau < curves.window.tau:
            shorter = aalen_johansen(cohorts, replace(curves.window, tau=tau))
            if not shorter.untestable.item():
                return f"{shortage} {_caveats.end_earlier(tau)}"
    return f"{shortage} {_caveats.MORE_PATIENTS}"
