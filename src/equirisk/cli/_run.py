"""`equirisk run`."""

import os
import shlex
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from equirisk._errors import InputError, RunError
from equirisk._output import writable_path
from equirisk.cli._compute import cluster_config, connector
from equirisk.cli._progress import duration, progress_display
from equirisk.cluster._machine import usable_cores
from equirisk.study.job._layout import Layout
from equirisk.study.job._shard import Shard
from equirisk.study.job._study import Study
from equirisk.study.run._runner import run, run_shard
from equirisk.study.store._checkpoint import Checkpoint

if TYPE_CHECKING:
    from equirisk.cluster._config import ClusterConfig

_NO_RECOMPUTE = {
    "--shard": "--recompute does not go with --shard, since each shard would discard the others' "
    "work. Send the shards to a new output, or recompute in a plain run.",
    "--dry-run": "--recompute does not go with --dry-run, which touches no stored work.",
}


def execute(options: Namespace) -> None:
    study = Study.load(options.job)
    if options.replicates:
        study = study.replace(replicates=options.replicates)
    output = options.output or f"{Path(options.job).stem}.nc"
    checkpoint = Checkpoint(writable_path(output))
    folder, shard = checkpoint.cluster_folder, _shard(options.shard, checkpoint)
    if Path(output).resolve() == Path(options.job).resolve():
        raise InputError("The output would replace the job file. Choose another with -o.")
    config = cluster_config(options)
    if options.shard and config and config.back_end:
        raise InputError("--shard computes where it is started. Leave out --cluster.")
    if options.recompute and (options.shard or options.dry_run):
        raise InputError(_NO_RECOMPUTE["--shard" if options.shard else "--dry-run"])
    if options.dry_run:
        _dry_run(Layout(study), options, config, folder)
        return

    connect, has_begun = connector(options, config, folder), False
    try:
        with progress_display() as show:

            def progress(done: int, total: int, status: str) -> None:
                nonlocal has_begun
                has_begun = True
                show(done, total, status)

            storage = {"output": output, "overwrite": options.overwrite, "progress": progress}
            if shard:
                run_shard(study, shard, connect, **storage)
            else:
                result = run(study, connect, recompute=_recompute(options), **storage)
    except (KeyboardInterrupt, RunError) as error:
        # Once work has been discarded, repeating --recompute would discard the new work too.
        words = _without_recompute(options.command_line) if has_begun else options.command_line
        error.add_note(f"What is stored is kept. To resume: {shlex.join(words)}")
        raise
    if shard:
        print(
            f"Shard {shard.index}/{shard.count} is stored. "
            "When all are, run the same command without --shard."
        )
        return

    from equirisk.report._study_tables import summary_table

    print(summary_table(result))
    print(f"\nResults: {output}")


def _recompute(options: Namespace) -> bool | list[str]:
    if not options.recompute:
        return False
    return True if None in options.recompute else options.recompute


def _without_recompute(words: list[str]) -> list[str]:
    kept = []
    for before, word in zip(["", *words], words, strict=False):
        is_its_value = before == "--recompute" and not word.startswith("-")
        if not is_its_value and word.partition("=")[0] != "--recompute":
            kept.append(word)
    return kept


def _shard(given: tuple[int, int | None] | None, checkpoint: Checkpoint) -> Shard | None:
    """Without N, keep the deal of earlier shards, so that any of them can be submitted again."""
    if given is None:
        return None
    index, count = given
    last = os.environ.get("SLURM_ARRAY_TASK_MAX", "")
    count = count or max(checkpoint.shard_count(), int(last) + 1 if last.isdecimal() else 0)
    if index >= count:
        raise InputError(
            f"--shard {index} needs the number of shards here, as in {index}/{index + 8}."
        )
    return Shard(index, count)


def _dry_run(
    layout: Layout, options: Namespace, config: "ClusterConfig | None", folder: Path
) -> None:
    from equirisk.report._study_tables import cell_table, hazard_table, scenario_table
    from equirisk.study.job._description import describe
    from equirisk.study.run._estimate import estimate
    from equirisk.study.store._dataset import design_dataset

    script, workers = None, options.workers or usable_cores()
    if config and config.back_end:
        from equirisk.cluster._job_script import example_script

        script, processes = example_script(config, folder, tls=not options.no_tls)
        workers = processes * (options.jobs or 1)
    design, cost = design_dataset(describe(layout)), estimate(layout)
    tables = cell_table(design), hazard_table(layout.resolved_job()), scenario_table(design)
    print(*(table.as_text() for table in tables), sep="\n\n")
    useful = cost.useful_workers(workers)
    surplus = ""
    if useful < workers:
        surplus = f" The job is too small for more; {workers:,} were asked for."
    print(
        f"\n{len(layout.cells):,} cells x {len(layout.procedures)} method(s) x "
        f"{layout.study.replicates:,} replicates = {layout.tests:,} tests."
        f"\nEstimated time: {duration(cost.seconds(useful))} on {useful:,} worker(s) like this "
        f"machine's, plus start-up.{surplus} Estimated file size: {cost.file_bytes / 1e6:.1f} MB."
    )
    if script:
        print(f"\nJob script:\n{script}", end="")
