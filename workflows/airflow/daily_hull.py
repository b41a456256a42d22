"""Each day: reduce that day's points, merge them with the earlier days' results, and refit the ellipsoid.

The points arrive as FOLDER/incoming/YYYY-MM-DD.zarr. Any day may be rerun or backfilled, and no day's points are read
for another day. The Airflow variable `hullreduce_folder` names FOLDER, and `hullreduce_command` the command.
"""

import subprocess
from datetime import datetime, timedelta
from pathlib import Path

from airflow.sdk import CronDataIntervalTimetable, Variable, dag, task
from airflow.sdk.exceptions import AirflowFailException

EXIT_FAULT, EXIT_BAD_INPUT = 1, 2


def folder() -> Path:
    return Path(Variable.get("hullreduce_folder"))


def hullreduce(*arguments: str | Path) -> None:
    """Bad input fails the task at once. Airflow retries any other failure."""
    command = [Variable.get("hullreduce_command", default="hullreduce"), *arguments]
    done = subprocess.run(command, cwd=folder())
    if done.returncode in (EXIT_FAULT, EXIT_BAD_INPUT):
        raise AirflowFailException(f"hullreduce {arguments[0]} exited with {done.returncode}")
    done.check_returncode()


@dag(
    schedule=CronDataIntervalTimetable("0 0 * * *", timezone="UTC"),  # so `ds` is the day that has just ended
    start_date=datetime(2025, 1, 1),
    catchup=False,
    max_active_runs=1,
    default_args={"retries": 3, "retry_delay": timedelta(minutes=10)},
    doc_md=__doc__,
)
def daily_hull():
    @task
    def reduce_day(ds=None):
        hullreduce("reduce", f"incoming/{ds}.zarr", f"days/{ds}.zarr", "--overwrite")

    @task
    def verify_day(ds=None):
        hullreduce("verify", f"incoming/{ds}.zarr", f"days/{ds}.zarr")

    @task
    def merge_days():
        hullreduce("merge", *sorted(folder().glob("days/*.zarr")), "--output", "hull.zarr", "--overwrite")

    @task
    def fit_ellipsoid():
        hullreduce("mvee", "hull.zarr", "--output", "ellipsoid.zarr", "--overwrite")

    reduce_day() >> verify_day() >> merge_days() >> fit_ellipsoid()


daily_hull()
