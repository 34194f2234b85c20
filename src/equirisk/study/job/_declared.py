"""What a job says of its users' functions: their files, their time limit, whether they repeat."""

from collections.abc import Mapping

from equirisk._errors import InputError
from equirisk.study.job._keys import JobKeys, MethodKeys, ScenarioKeys
from equirisk.study.job._sweeps import Keys

DECLARED = ("files", "time_limit", "repeatable")


def declared_tables(job: JobKeys) -> tuple[dict[str, ScenarioKeys], dict[str, MethodKeys]]:
    """The job's own values hold for every function. A table adds files, and overrides the rest."""
    has_generator = any(keys.runs_code for keys in job.scenarios.values())
    if not (has_generator or any(keys.runs_code for keys in job.methods.values())):
        for name in DECLARED:
            if getattr(job, name) is not None:
                raise InputError(f"{name} is for a test or a generator of your own. Remove it.")
    return _declared(job, job.scenarios, "generator"), _declared(job, job.methods, "test")


def _declared(job: JobKeys, tables: Mapping[str, Keys], function: str) -> dict[str, Keys]:
    declared = dict(tables)
    for name, keys in tables.items():
        if not keys.runs_code:
            continue
        files = job.files + keys.files if job.files and keys.files else job.files or keys.files
        time_limit = keys.time_limit or job.time_limit
        changes = {
            function: getattr(keys, function).declared(files, time_limit),
            "files": files,
            "time_limit": time_limit,
            "repeatable": job.repeatable if keys.repeatable is None else keys.repeatable,
        }
        declared[name] = keys.model_copy(update=changes)
    return declared
