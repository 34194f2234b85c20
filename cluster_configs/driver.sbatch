#!/usr/bin/env bash
# Runs the driver as a job, for sites that allow nothing long on a login node. Activate the
# environment that has equirisk, then pass the arguments of `equirisk run`:
#   sbatch driver.sbatch paper --cluster slurm --jobs 4
# If the walltime ends first, submit it again and it resumes.
#SBATCH --job-name=equirisk-driver
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=04:00:00
#SBATCH --output=equirisk-driver-%j.log
# A minute's notice lets the driver cancel its worker jobs.
#SBATCH --signal=B:TERM@60

# The worker jobs would inherit this job's memory request, and clash with it.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU
exec equirisk run "$@"
