"""A reduction as the command makes it: into an output that may hold this job's result, or an earlier one, already."""

import logging
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from hullreduce.errors import InputError
from hullreduce.pipeline.job import Job
from hullreduce.pipeline.reduce import run_job, saved_parent
from hullreduce.pipeline.rerun import Output, identify
from hullreduce.pipeline.update import CannotUpdateError, in_own_folder
from hullreduce.results.reduction import Reduction
from hullreduce.storage.source import Source

log = logging.getLogger("hullreduce")


def reduce_into(output: Output, path: str, job: Job, *, partition: Any, update: bool) -> Reduction:
    """Reduce the points at `path`, and save the result unless it is there already."""
    if (update or partition) and not output.keeps_report:
        flag = "--update" if update else "--partition"
        raise InputError(f"{output.place.label} has no room for what {flag} must record. Use .zarr or .parquet.")
    if job.checkpoint is not None and PurePath(job.folder().url).is_relative_to(output.place.url):
        raise InputError(f"The output {output.place.label} would replace the checkpoint. Keep --checkpoint outside it.")
    earlier = output.earlier()
    # A plain file says nothing of its job, but a checkpoint gives the result again at no cost, to compare with it.
    output.check(may_exist=earlier is not None or (job.checkpoint is not None and not output.keeps_report))
    settings = job.described | {"partition": partition and list(partition)}
    points: Source | Reduction | None = saved_parent(path, job)
    if points is None:
        points, job = job.open(path)
    else:
        settings["columns"] = job.options.get("columns")
    identity = identify([points], settings)
    if not update:
        return output.write_once(identity, lambda: run_job(points, job, partition=partition))
    if not isinstance(points, Source):
        raise InputError("The input is itself a reduction. --update needs the original points.")
    source = points
    behind = output.overwrite if earlier is None else earlier.report.get("job") != identity
    return replace(output, overwrite=behind).write_once(identity, lambda: _update(source, earlier, job, output))


def _update(source: Source, earlier: Reduction | None, job: Job, output: Output) -> Reduction:
    if earlier is not None:
        try:
            return run_job(source, job, previous=earlier)
        except CannotUpdateError as error:
            if not output.overwrite:
                raise
            log.warning("reducing all the rows again, since the earlier reduction does not fit: %s", error.obstacle)
    return in_own_folder(job, source, 0).run(source)
