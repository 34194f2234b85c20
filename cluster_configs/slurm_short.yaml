# Many small, short SLURM jobs, which fit into gaps in a busy queue:
#   equirisk run JOB --cluster slurm_short --jobs 16
# A job that reaches its walltime is replaced, and loses only the tasks it was running.
# slurm.yaml explains the other keys. Get a copy to edit: equirisk init --from slurm_short
jobqueue:
  slurm:
    name: equirisk
    cores: 2
    memory: 2GB
    walltime: "00:10:00"
    # queue: short
