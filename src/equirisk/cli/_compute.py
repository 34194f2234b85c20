"""From the options that say where to compute, to a way of connecting."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from equirisk._errors import InputError
from equirisk._pool import Connect
from equirisk.cluster._deferred import deferred_pool

if TYPE_CHECKING:
    from equirisk.cluster._config import ClusterConfig


def cluster_config(options: Namespace) -> "ClusterConfig | None":
    """Load `--cluster`, and refuse options that contradict one another."""
    if options.scheduler and (options.cluster or options.workers):
        raise InputError("--scheduler joins a cluster as it is. Leave out --cluster and --workers.")
    config = None
    if options.cluster:
        from equirisk.cluster._config import load_config

        config = load_config(options.cluster)
    if config and config.back_end:
        if options.workers:
            raise InputError("--workers is for this machine. Size a batch cluster with --jobs.")
    elif options.jobs or options.no_tls:
        raise InputError("--jobs and --no-tls need a batch cluster, as in --cluster slurm.")
    return config


def connector(options: Namespace, config: "ClusterConfig | None", folder: Path) -> Connect:
    if options.scheduler:
        from equirisk.cluster._local import joined_pool

        return partial(joined_pool, options.scheduler)
    if config and config.back_end:
        from equirisk.cluster._batch import batch_pool

        return partial(batch_pool, config, options.jobs or 1, folder, tls=not options.no_tls)
    if config:
        from equirisk.cluster._local import local_pool

        return partial(local_pool, options.workers, config.settings)
    return partial(deferred_pool, options.workers)
