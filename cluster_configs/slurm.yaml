# Workers in SLURM jobs: equirisk run JOB --cluster slurm --jobs 4
# This is ordinary dask-jobqueue configuration. Get a copy to edit: equirisk init --from slurm
jobqueue:
  slurm:
    name: equirisk
    cores: 4                # for each job; equirisk starts one process on each
    memory: 4GB             # for each job; 1 GB a core is ample
    walltime: "01:00:00"    # a job that reaches it is replaced

    # queue: compute        # the partition
    # account: my-project
    # interface: ib0        # the network that joins login and compute nodes
    # scheduler-options:
    #   interface: eth1     # if that network has another name where the driver runs
    # job-script-prologue:
    #   - module load python
    # job-directives-skip:  # for sites that reject --mem
    #   - "--mem"
    # job-extra-directives:
    #   - "--qos=normal"
    # shared-temp-directory: /scratch/me # for TLS keys, if compute nodes cannot see the output's folder
    # log-directory: /scratch/me/logs   # likewise for the jobs' logs
