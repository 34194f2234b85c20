"""What an earlier result says of itself: who made it, and why a job would not keep it."""

import json
from typing import Any

from equirisk._spelling import option
from equirisk.study.job._description import Description

OVERWRITE = "Choose another output, or replace it with --overwrite."


def runs_behind(stored: dict[str, Any]) -> list[dict[str, Any]]:
    """From a result's attributes: the versions of all that computed it, the earliest first."""
    last = {"date": stored.get("date"), "versions": json.loads(stored.get("versions", "{}"))}
    return [*json.loads(stored.get("earlier_versions", "[]")), last]


def why_not_kept(stored: dict[str, Any], description: Description) -> str:
    """`stored` holds the attributes of the earlier result."""
    earlier, job = _with_current_hashes(json.loads(stored["job"]), description), description.job
    changed = [key for key in {**job, **earlier} if earlier.get(key) != job.get(key)]
    reason = f"(changed: {', '.join(changed) or 'the random streams of the kernel'})."
    if description.draws_patients and stored.get("data") != "patients":
        reason += (
            " The job now draws patients, so that all its methods see the same data, "
            "and the stored tests were made on summaries drawn directly."
        )
    elif stored.get("data") == "patients" and not description.draws_patients:
        reason += ' They were made on patients; data = "patients" draws those again.'

    edited_generators, edited_methods = (
        _edited(earlier[kind], job[kind]) for kind in ("scenarios", "methods")
    )
    if not (edited_generators or edited_methods):
        return f"{reason} {OVERWRITE}"
    recompute = "--recompute"
    if not edited_generators:
        tables = dict.fromkeys(description.method_tables[name] for name in edited_methods)
        recompute = option("--recompute", *tables)
    return (
        f"{reason} The code that it names, or one of its files, has been edited since. "
        f"{recompute} discards the work that this concerns. {OVERWRITE}"
    )


def _with_current_hashes(job: dict[str, Any], description: Description) -> dict[str, Any]:
    for table in (*job["scenarios"].values(), *job["methods"].values()):
        current = description.current_code_hashes.get(table.get("code_hash"))
        if current:
            table["code_hash"] = current
    return job


def _edited(earlier: dict[str, Any], now: dict[str, Any]) -> list[str]:
    return [
        name
        for name, table in earlier.items()
        if name in now and table.get("code_hash") != now[name].get("code_hash")
    ]
