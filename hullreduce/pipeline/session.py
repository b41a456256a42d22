"""The options that every job shares, and the scan that they open."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypedDict

from hullreduce.results.reduction import Reduction
from hullreduce.scan.scan import Progress, Scan
from hullreduce.storage.opening import open_source
from hullreduce.storage.source import ArraySource


class ScanOptions(TypedDict, total=False):
    """The keywords of every function that scans points. `hullreduce.reduce` documents them."""

    columns: Sequence[str | int] | None
    client: Any
    workers: int | None
    memory_limit: int | str | None
    invalid_rows: str
    missing_chunks: str
    progress: bool | Callable[[Progress], None] | None
    storage_options: Mapping[str, Any] | None


@contextmanager
def open_scan(
    points: Any,
    *,
    columns: Sequence[str | int] | None = None,
    client: Any = None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    invalid_rows: str = "error",
    missing_chunks: str = "error",
    progress: bool | Callable[[Progress], None] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Iterator[Scan]:
    """Check the shared options and open `points`. The rows of a reduction are its vertices, numbered from 0."""
    if isinstance(points, Reduction):
        points = ArraySource(points.vertices, label="the reduction", columns=points.columns)
    source = open_source(points, columns=columns, missing_chunks=missing_chunks, storage_options=storage_options)
    yield Scan(
        source,
        threads=workers or os.cpu_count() or 1,
        memory=int(memory_limit or 4 << 30),
        skip_invalid=invalid_rows == "skip",
        progress=progress if callable(progress) else None,
    )
