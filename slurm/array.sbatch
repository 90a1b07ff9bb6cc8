#!/bin/bash
# A job array to edit by hand. `mcstudy submit` writes one for you, and freezes the design too:
# with this script, do not edit the design while shards are queued.
#
#   id=$(sbatch --parsable array.sbatch my_design.py results/mine)
#   sbatch --dependency=afterany:$id --wrap "mcstudy summarise results/mine"
#
#SBATCH --job-name=mcstudy
#SBATCH --array=0-3
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@60
#SBATCH --output=mcstudy-%A.log
#SBATCH --open-mode=append

set -e
# module load python/3.11
# source /shared/venvs/mcstudy/bin/activate

shards=4 # the size of the whole array above; keep it when you resubmit only some tasks

# exec, so that the signals reach mcstudy and it can save its work.
exec mcstudy run "$1" --out "$2" --shard "$SLURM_ARRAY_TASK_ID/$shards" --no-summary
