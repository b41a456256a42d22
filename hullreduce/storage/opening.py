"""Turns whatever the user passed as points into a source."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hullreduce.errors import InputError
from hullreduce.storage.source import ArraySource, Source


def open_source(
    points: Any,
    *,
    columns: Sequence[str | int] | None = None,
    missing_chunks: str = "error",
    storage_options: Mapping[str, Any] | None = None,
) -> Source:
    """Open `points` for reading."""
    if isinstance(points, Source):
        return points
    array = np.asarray(points)
    if array.ndim != 2 or array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"points must be a 2-d array of real numbers with rows, not {array.dtype} {array.shape}.")
    return ArraySource(array if columns is None else array[:, list(columns)])
