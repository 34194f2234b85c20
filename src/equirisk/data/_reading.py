"""How to read a table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from equirisk._errors import InputError, suggestion
from equirisk.core._covariates import baseline_terms
from equirisk.data._conditions import Condition, parse_conditions
from equirisk.data._labels import several
from equirisk.data._pools import Pool, parse_pools


class _Default(int):
    """Tells a default from the same number given on purpose."""


DEFAULT_CENSORED = _Default(0)


@dataclass(frozen=True)
class Reading:
    """The fields are arguments of `equirisk.analyze`, each in one form."""

    time: Sequence[str]  # one column, or one for each event column; dates, if there is a `start`
    event: Sequence[str]
    group: str
    start: str | None = None
    censored: Sequence[object] = (DEFAULT_CENSORED,)
    censored_was_none: bool = False  # it means nobody, but the user may have meant the default
    groups: Sequence[object] | None = None
    drop_incomplete: bool = False
    keep_labels: Sequence[str] = ()
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    table: str | None = None
    entry: str | None = None
    where: Sequence[Condition] = ()
    status: str | None = None
    pool: Sequence[Pool] = ()
    id: Sequence[str] = ()
    count: str | None = None
    multi_state: bool = False
    from_: str | None = None
    initial: object = None
    weights: str | None = None
    adjust: Sequence[str] = ()
    covariate: Sequence[str] = ()
    strata: Sequence[str] = ()
    clustered_by: str | None = None
    lost: Sequence[object] = ()  # codes for censored; none stands for all
    reference: object = None  # the group that goes first, with all others after it
    all_pairs: bool = False

    @classmethod
    def of(cls, *, end: object = None, **given: Any) -> "Reading":
        """Take the arguments as a user may give them: one value or several, names or numbers."""
        known = [field.name for field in fields(cls)]
        for name in given.keys() - set(known):
            raise InputError(f"There is no argument {name!r}. {suggestion(name, known)}")
        for name in ("time", "event", "id", "keep_labels", "adjust", "covariate", "strata"):
            given[name] = list(map(str, several(given.get(name))))
        for name in (
            "group",
            "start",
            "entry",
            "count",
            "weights",
            "from_",
            "status",
            "clustered_by",
        ):
            given[name] = None if given.get(name) is None else str(given[name])
        if "censored" in given:
            given["censored_was_none"] = given["censored"] is None
            given["censored"] = several(given["censored"])
        if given.get("groups") is not None:
            given["groups"] = several(given["groups"])
        given["lost"] = several(given.get("lost"))
        given["where"] = parse_conditions(given.get("where"))
        given["pool"] = parse_pools(given.get("pool"))

        ends = list(map(str, several(end)))
        by_dates = bool(given["start"] and ends and not given["time"])
        by_times = bool(given["time"] and not ends and not given["start"])
        if not (given["event"] and given["group"] and (by_dates or by_times)):
            raise InputError(
                "Name the columns: --event, --group, and either --time or --start and --end."
            )
        if by_dates:
            given["time"] = ends
        elif len(given["time"]) == 2 != len(given["event"]):
            given["start"] = given["time"].pop(0)
        if len(given["time"]) not in (1, len(given["event"])):
            raise InputError(
                "time must be one column, one for each event column, or a pair of date columns "
                "(start, end)."
            )
        how = cls(**given)
        how._refuse_contradictions()
        return how

    def _refuse_contradictions(self) -> None:
        if self.from_ and not self.multi_state:
            raise InputError("--from needs --multi-state.")
        if self.status and len(self.event) > 1:
            raise InputError("--status goes with one --event column, and not with indicators.")
        if self.is_wide and len(self.time) == 1:
            raise InputError(
                "With --multi-state, give a time for each indicator, or one --event column with "
                "the state entered."
            )
        if self.is_wide and self.from_:
            raise InputError(
                "--from needs a row for each stay, and one --event column with the state entered."
            )
        if self.multi_state and not self.is_wide and not self.identifiers:
            raise InputError(
                "--multi-state needs --id, and one --event column with the state entered; or a "
                "--time and an --event for each state."
            )
        if self.lost and len(self.event) > 1:
            raise InputError(
                "--lost needs one --event column with a code for each reason of censoring. Leave "
                "it out, and all who are censored before tau count as lost."
            )
        if self.count and self.identifiers:
            raise InputError("A row with a --count is not one patient's. Leave out --id.")
        if self.all_pairs and self.reference is not None:
            raise InputError("Give --reference or --all-pairs, not both.")

    @property
    def terms(self) -> tuple[str, ...]:
        return baseline_terms(self.adjust, self.covariate, self.strata)

    @property
    def is_wide(self) -> bool:
        """Whether a row is a patient, with a time and an indicator for each of several states."""
        return self.multi_state and len(self.event) > 1

    @property
    def has_intervals(self) -> bool:
        """Whether a patient's rows may follow one another in time."""
        return bool(self.identifiers and (self.multi_state or self.entry or self.start))

    @property
    def outcome_columns(self) -> list[str]:
        return [*self.time, *self.event, *filter(None, [self.status])]

    @property
    def roles(self) -> list[str]:
        """The columns that can serve one purpose only."""
        roles = [self.start, *self.outcome_columns, self.group]
        return list(filter(None, [*roles, self.entry, self.count, self.weights, self.from_]))

    @property
    def censored_is_default(self) -> bool:
        return any(code is DEFAULT_CENSORED for code in self.censored)

    @property
    def identifiers(self) -> Sequence[str]:
        """The columns that tell a patient; none if every row is said to be one."""
        return () if list(map(str.casefold, self.id)) == ["none"] else self.id
