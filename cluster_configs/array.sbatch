#!/usr/bin/env bash
# Computes a study as an array of independent shards, with no scheduler between nodes. Activate
# the environment that has equirisk, then pass the arguments of `equirisk run`:
#   sbatch --wait --array=0-7 array.sbatch paper; equirisk run paper
# The second command assembles the result, and computes whatever a failed shard left undone.
# Before it, any shards can be submitted again, as in --array=3 or --array=1-2.
#SBATCH --job-name=equirisk-shard
#SBATCH --array=0-7
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=01:00:00
#SBATCH --output=equirisk-shard-%A-%a.log

exec equirisk run "$@" --shard "$SLURM_ARRAY_TASK_ID"
