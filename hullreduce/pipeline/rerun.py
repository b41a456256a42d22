"""Writes a job's output once, so that a scheduler may safely run the same command again."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from hullreduce.errors import InputError
from hullreduce.pipeline.checkpoint import changed_settings, fingerprint
from hullreduce.results.loading import as_reduction
from hullreduce.results.reduction import Reduction
from hullreduce.results.saving import check_destination
from hullreduce.storage.faults import scrub
from hullreduce.storage.source import Source

log = logging.getLogger("hullreduce")


def reduce_once(
    open_source: Callable[[], Source],
    job: Callable[[Source], Reduction],
    output: Any,
    *,
    settings: Mapping[str, Any],
    overwrite: bool,
    inputs: list[Any],
    storage_options: Mapping[str, Any] | None,
) -> Reduction:
    """Save `job(open_source())` at `output`, unless the same job on the same data has done so already.

    `settings` are those that the job would put in its report. Any other existing output is refused unless `overwrite`.
    """

    def earlier() -> Reduction | None:
        """A whole reduction at `output` that records its job."""
        try:
            found = None if overwrite else as_reduction(output, storage_options)
        except InputError:
            return None
        return found if found is not None and {"fingerprint", "settings"} <= found.report.keys() else None

    def refuse_unless_same(found: Reduction, seen: str | None) -> None:
        changes = changed_settings(found.report["settings"], settings)
        if changes or seen not in (None, found.report["fingerprint"]):
            why = f"with other settings ({changes})" if changes else "from other data or columns"
            raise InputError(
                f"{scrub(str(output))} already exists, and was made {why}. Pass --overwrite to replace it."
            )

    if (found := earlier()) is not None:
        refuse_unless_same(found, None)
    else:
        check_destination(output, overwrite=overwrite, inputs=inputs, storage_options=storage_options)
    source = open_source()
    seen = fingerprint(source)  # before the run, so that a change made during it is noticed next time
    if found is None:
        result = job(source)
        result.report["fingerprint"] = seen
        try:
            result.save(output, overwrite=overwrite, storage_options=storage_options)
            return result
        except InputError:
            if (found := earlier()) is None:  # otherwise another job has got there first
                raise
    refuse_unless_same(found, seen)
    log.info("%s already holds the result of this job; --overwrite would redo it", scrub(str(output)))
    found.report["reused"] = True
    return found
