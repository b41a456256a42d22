#!/bin/bash
# Submits a job array that reduces COUNT partitions of INPUT, and a job that merges them once all have succeeded.
# After a failure, run it again: finished partitions are not redone.
#
#   ./job-array.sh INPUT OUTPUT COUNT [flags of reduce]
set -euo pipefail
input=$1 output=$2 count=$3
shift 3
parts=$output.parts-$count

if [[ -v SLURM_ARRAY_TASK_ID ]]; then  # this is a task of the array
    exec hullreduce reduce "$input" "$parts/$SLURM_ARRAY_TASK_ID.zarr" \
        --partition "$SLURM_ARRAY_TASK_ID/$count" --checkpoint "$parts/checkpoints" "$@"
fi

self=$(realpath "$0")
resumable=${self%/*}/resumable.sbatch
mkdir -p "$parts"
array=$(sbatch --parsable --array "0-$((count - 1))" --output "$parts/%a.log" \
    "$resumable" "$self" "$input" "$output" "$count" "$@")
# The pattern is expanded when the merge runs, not now.
sbatch --dependency "afterok:${array%%;*}" --kill-on-invalid-dep yes --output "$parts/merge.log" \
    "$resumable" bash -c 'exec hullreduce merge "$1"/*.zarr --output "$2"' merge "$parts" "$output"
