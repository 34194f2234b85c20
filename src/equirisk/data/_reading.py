"""How to read a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from equirisk._errors import InputError, suggestion
from equirisk.data._labels import several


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
    groups: Sequence[object] | None = None
    drop_incomplete: bool = False
    keep_labels: Sequence[str] = ()
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    table: str | None = None
    entry: str | None = None
    where: Mapping[str, Sequence[object]] = field(default_factory=dict)
    id: Sequence[str] = ()
    count: str | None = None
    multi_state: bool = False
    from_: str | None = None
    weights: str | None = None
    adjust: Sequence[str] = ()
    reference: object = None  # the group that goes first, with all others after it
    all_pairs: bool = False

    @classmethod
    def of(cls, *, end: object = None, **given: Any) -> "Reading":
        """Take the arguments as a user may give them: one value or several, names or numbers."""
        known = [field.name for field in fields(cls)]
        for name in given.keys() - set(known):
            raise InputError(f"There is no argument {name!r}. {suggestion(name, known)}")
        for name in ("time", "event", "id", "keep_labels", "adjust"):
            given[name] = list(map(str, several(given.get(name))))
        for name in ("group", "start", "entry", "count", "weights", "from_"):
            given[name] = None if given.get(name) is None else str(given[name])
        if "censored" in given:
            given["censored"] = several(given["censored"])
        if given.get("groups") is not None:
            given["groups"] = several(given["groups"])
        if not isinstance(where := given.get("where") or {}, Mapping):
            raise InputError('where must map columns to values, as in {"PARAMCD": "OS"}.')
        given["where"] = {str(name): several(value) for name, value in where.items()}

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
        if how.multi_state and (not how.identifiers or len(how.event) > 1):
            raise InputError(
                "--multi-state needs --id, and one --event column with the state entered."
            )
        if how.from_ and not how.multi_state:
            raise InputError("--from needs --multi-state.")
        if how.all_pairs and how.reference is not None:
            raise InputError("Give --reference or --all-pairs, not both.")
        return how

    @property
    def censored_is_default(self) -> bool:
        return any(code is DEFAULT_CENSORED for code in self.censored)

    @property
    def identifiers(self) -> Sequence[str]:
        """The columns that tell a patient; none if every row is said to be one."""
        return () if list(map(str.casefold, self.id)) == ["none"] else self.id
