"""Import dask-jobqueue without letting it take over Ctrl-C.

Its import installs a handler that exits with status 0. Putting ours back afterwards would leave a
moment in which an interrupt looks like success.
"""

from unittest.mock import patch

import distributed  # noqa: F401 (so that only dask-jobqueue itself loads under the patch)

with patch("signal.signal"):
    import dask_jobqueue

JOB_CLASSES = {
    cluster.job_cls.config_name: cluster.job_cls
    for cluster in (
        dask_jobqueue.SLURMCluster,
        dask_jobqueue.PBSCluster,
        dask_jobqueue.SGECluster,
        dask_jobqueue.LSFCluster,
        dask_jobqueue.OARCluster,
        dask_jobqueue.MoabCluster,
        dask_jobqueue.HTCondorCluster,
    )
}
