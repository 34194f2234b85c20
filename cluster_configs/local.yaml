# Worker processes on this machine: equirisk run JOB --cluster local [--workers N]
# A file without a `jobqueue:` section starts a local cluster with its Dask settings.
distributed:
  scheduler:
    allowed-failures: 3     # worker deaths before the scheduler hands a task back to the driver
  comm:
    timeouts:
      connect: 60s          # patience with a busy machine
