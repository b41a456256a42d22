"""A look at an input before a long run."""

import time
from dataclasses import asdict
from typing import Any, Unpack

import numpy as np

from hullreduce.geometry.frame import fit_frame
from hullreduce.geometry.scaling import Scaling
from hullreduce.pipeline.forecast import Forecast, forecast
from hullreduce.pipeline.session import ScanOptions, open_scan
from hullreduce.pipeline.survey import take_survey

# Parts read, spread evenly from the first to the last: a few hundred megabytes.
_MOST_PARTS = 64


def describe(points: Any, **options: Unpack[ScanOptions]) -> tuple[dict[str, Any], Forecast]:
    """The facts about an input, ready for JSON, and the forecast for its exact reduction."""
    with open_scan(points, **options) as scan:
        source = scan.source
        parts = np.unique(np.linspace(0, scan.n_parts - 1, _MOST_PARTS).round().astype(int)).tolist()
        if len(parts) < scan.n_parts:
            # The time of a few parts is scaled up to all, so the loading of the kernels must not be in it.
            take_survey(scan, parts=parts[: scan.slots], whole_values=0)
        began = time.perf_counter()
        survey = take_survey(scan, parts=parts)
        seconds = time.perf_counter() - began
        if not survey.count:
            parts = list(range(scan.n_parts))
            survey = take_survey(scan)
        read = sum(min(scan.part_rows, source.n_rows - part * scan.part_rows) for part in parts)
        scaling = Scaling.of(survey.ranges, source.dtype)
        rows = round(survey.count * source.n_rows / read)
        expected = forecast(scan, survey, scaling, rows=rows, read_seconds=seconds * source.n_rows / read)
        for warning in expected.warnings():
            scan.warn(warning)
        facts = scan.report() | {
            "shape": [source.n_rows, source.n_columns],
            "dtype": source.dtype.name,
            "columns": source.columns,
            "grid": source.grid,
            "chunk_rows": source.chunk_rows if source.chunk_bytes else None,
            "chunks": -(-source.n_rows // source.chunk_rows) if source.chunk_bytes else None,
            "rows_read": read,
            "ranges": survey.ranges,
            "rank": fit_frame(survey.notable().values, scaling).rank,
            "rank_is_of_sample": len(survey.sample) < rows,
            "forecast": asdict(expected),
        }
        return facts, expected
