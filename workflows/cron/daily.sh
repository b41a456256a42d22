#!/bin/sh
# Brings the hull and the ellipsoid of a growing store up to date, reading only the rows appended since the last run.
# It prints nothing unless something is wrong, so cron sends mail only then. In a crontab:
#
#   PATH=/opt/hullreduce/.venv/bin:/usr/bin:/bin
#   30 2 * * *  /opt/hullreduce/workflows/cron/daily.sh /data/points.zarr /data/results [flags of reduce]
set -eu
store=$1 results=$2
shift 2
mkdir -p "$results"

exec 9>"$results/daily.lock"
if ! flock --nonblock 9; then
    echo "The last run on $results is still going." >&2
    exit 3
fi

# Exit code 3 is a failure worth retrying, and each try resumes from the checkpoint.
for pause in 0 "${RETRY_SECONDS:-300}" "${RETRY_SECONDS:-300}"; do
    sleep "$pause"
    status=0
    hullreduce reduce "$store" "$results/hull.zarr" --update --checkpoint "$results/checkpoint" --quiet "$@" || status=$?
    [ "$status" = 3 ] || break
done
[ "$status" = 0 ] || exit "$status"

hullreduce mvee "$results/hull.zarr" --output "$results/ellipsoid.zarr" --overwrite --quiet
