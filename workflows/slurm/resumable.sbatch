#!/bin/bash
# Runs a command, and requeues the job when the command exits with 3, a failure worth retrying.
# Two minutes before the wall time the command gets SIGTERM, on which hullreduce saves its checkpoint and exits with 3.
#
#   sbatch resumable.sbatch hullreduce reduce points.zarr hull.zarr --checkpoint hull.checkpoint
#
#SBATCH --job-name=hullreduce
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -u

"$@" &
command=$!
trap 'signalled=1; kill -TERM "$command"' USR1 TERM

# A signal ends the wait early, so wait again until the command itself has ended.
signalled=1
while ((signalled)); do
    signalled=0
    wait "$command"
    status=$?
done

job=$SLURM_JOB_ID
[[ -v SLURM_ARRAY_TASK_ID ]] && job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

# 143 is a SIGTERM that came while the command was still starting. A cancelled job is not RUNNING, and is left to end.
if ((status == 3 || status == 143)) && ((${SLURM_RESTART_COUNT:-0} < ${MAX_RESTARTS:-20})) &&
    [[ $(squeue --noheader --format %T --jobs "$job") == RUNNING ]]; then
    scontrol requeue "$job"
fi
exit "$status"
