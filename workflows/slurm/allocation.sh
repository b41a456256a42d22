#!/bin/bash
# One allocation: a dask worker on every node, and the scheduler and the driver on the first.
#
#   sbatch --nodes 8 resumable.sbatch ./allocation.sh INPUT OUTPUT [flags of reduce]
set -euo pipefail
input=$1 output=$2
shift 2

# A new name for each attempt, so that a requeued job never reads the address of a dead scheduler.
scheduler_file=$PWD/scheduler-$SLURM_JOB_ID-${SLURM_RESTART_COUNT:-0}.json
flags=(--scheduler-file "$scheduler_file" --no-dashboard --dashboard-address 127.0.0.1:0)
# Each process listens only at its own node's name. For a faster network, put `--interface ib0` in place of --host.
dask=(bash -c 'exec dask "$@" --host "$(hostname)"' dask)

# Slurm ends both steps when the job ends.
srun --overlap --nodes 1 --ntasks 1 --nodelist "$SLURMD_NODENAME" "${dask[@]}" scheduler "${flags[@]}" --port 0 &
srun --overlap --ntasks "$SLURM_JOB_NUM_NODES" --ntasks-per-node 1 --cpus-per-task "$SLURM_CPUS_PER_TASK" \
    "${dask[@]}" worker "${flags[@]}" --nthreads "$SLURM_CPUS_PER_TASK" &

exec hullreduce reduce "$input" "$output" --scheduler-file "$scheduler_file" --checkpoint "$output.checkpoint" "$@"
