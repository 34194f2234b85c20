"""How a planned trial follows its patients, and the designs under which no size would do."""

import math
from dataclasses import dataclass, replace

from equirisk._errors import InputError
from equirisk._spelling import option
from equirisk.core._limits import check_number, check_time
from equirisk.core._options import option_text
from equirisk.core.question._window import Window
from equirisk.core.truth._censoring import Censoring, Pair
from equirisk.planning._question import Question
from equirisk.planning._request import Request, as_list, as_plain, how_to_vary


@dataclass(frozen=True, kw_only=True)
class FollowUp:
    censoring: Censoring
    text: str  # the same, as near to the user's words as a job could spell it
    start: float  # from which patients can drop out
    has_accrual: bool  # whether the censoring's uniform part was given as an accrual period
    states_losses: bool  # whether it replaces a pilot's own censoring
    states_end: bool  # whether the user chose a time at which everyone is censored


def follow_up_of(request: Request, window: Window) -> FollowUp:
    """Follow-up ends at tau, unless the user describes it in full or says when it ends."""
    is_pilot = request.pilot is not None
    start = window.origin if is_pilot else 0.0  # a pilot's sizes count those at the landmark
    censoring = Censoring()
    if request.censoring:
        censoring = Censoring.parse(request.censoring, window.tau - start)
        if not censoring.is_complete:
            raise InputError(
                f"{option('--censoring', request.censoring)} needs its numbers, as in "
                '"exp(0.002)+adm(90)".'
            )
    as_given = censoring
    if request.dropout is not None:
        censoring = censoring.with_dropout(_shares(request.dropout), window.tau - start)
    if (request.accrual is None) != (request.study_end is None):
        raise InputError(
            "--accrual and --study-end go together: the length of the recruitment, and the time "
            "from the first patient's entry to the analysis. Give both."
        )
    if request.accrual is not None:
        accrual = 0.0 if request.accrual == 0 else check_time("accrual", request.accrual)
        censoring = censoring.with_accrual(accrual, check_time("study_end", request.study_end))
    if request.follow_up is not None:
        censoring = censoring.ending_by(check_time("follow_up", request.follow_up))

    states_end = as_given.end is not None or request.follow_up is not None
    is_described = bool(request.censoring) or request.accrual is not None
    if not states_end and (is_pilot or not is_described):
        censoring = censoring.ending_by(window.tau)
    return FollowUp(
        censoring=censoring,
        text=_text(request, as_given, censoring),
        start=start,
        has_accrual=bool(request.accrual) or "accrual" in str(request.censoring).lower(),
        states_losses=bool(request.censoring) or request.dropout is not None,
        states_end=states_end,
    )


def _text(request: Request, as_given: Censoring, whole: Censoring) -> str:
    """`as_given` is the part of the whole that `--censoring` stated."""
    if request.censoring and as_given == whole:
        return request.censoring
    terms = []
    if request.accrual:
        terms.append(f"accrual({request.accrual:.12g})+study_end({request.study_end:.12g})")
    if request.dropout is not None:
        terms.append(f"dropout({option_text(as_plain(request.dropout))})")
    rest = replace(as_given, end=whole.end)
    if rest != Censoring():
        terms.append(str(rest))
    return "+".join(terms)


def _shares(dropout: object) -> Pair:
    shares = [check_number("dropout", share, -math.inf, math.inf) for share in as_list(dropout)]
    if len(shares) not in (1, 2):
        raise InputError(
            "--dropout needs one share for all groups, or one for the first group and one for the "
            f"others, as in 0.1,0.15. {how_to_vary('dropout')}"
        )
    if len(shares) == 2 and shares[0] == 0 and shares[1] >= 1:
        raise InputError("--dropout seems to have a decimal comma. Use a point, as in 0.1.")
    return shares[0], shares[-1]


def why_untestable(censoring: Censoring, question: Question) -> str | None:
    """The reason for which the test would have no answer in any trial, however large."""
    window = question.estimand.window
    shortest = min(censoring.longest(group) for group in (0, 1))
    if shortest <= window.origin:
        return (
            f"Follow-up ends at {shortest:g}, so nobody is left at the landmark, "
            f"{window.origin:g}. Follow the patients for longer."
        )
    if question.method.assumes:
        return None
    if censoring.uniform and censoring.uniform[1] <= window.tau:
        return (
            f"No patient is followed for longer than {censoring.uniform[1]:g}, so nobody would be "
            f"at risk at tau = {window.tau:g}, and no trial could be tested. End the study later, "
            "or choose an earlier --tau."
        )
    if shortest < window.tau:
        return (
            f"Follow-up ends at {shortest:g}, before tau = {window.tau:g}, so no trial could be "
            "tested. Follow the patients up to tau, or choose an earlier --tau."
        )
    if censoring.entry and censoring.entry[0] >= window.origin:
        return (
            f"Under the censoring {censoring}, nobody is at risk at time {window.origin:g}, so no "
            "trial could be tested: entry() makes patients enter late on their own clock. For "
            "recruitment over a period, leave it out, and give --accrual and --study-end."
        )
    return None
