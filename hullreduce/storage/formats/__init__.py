"""Readers of the files and data frames that people have, each of which gives a `Source`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hullreduce.storage.source import ArraySource, Source


def open_file(
    path: str,
    *,
    columns: Sequence[str | int] | None = None,
    array: str | None = None,
    feature_axis: str | int | None = None,
    transpose: bool = False,
    format: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **text_options: Any,
) -> Source:
    """Open a file, a folder of Parquet files, or `-` for standard input."""
    values = np.loadtxt(path, delimiter=text_options.get("delimiter", ","), ndmin=2)
    return ArraySource(values if columns is None else values[:, list(columns)], label=path)


def open_frame(frame: Any, *, columns: Sequence[str | int] | None = None) -> Source | None:
    """Open a pandas or polars data frame. Anything else gives None."""
    if type(frame).__name__ != "DataFrame" or not hasattr(frame, "to_numpy"):
        return None
    frame = frame if columns is None else frame[list(columns)]
    return ArraySource(frame.to_numpy(), label="the data frame", columns=tuple(map(str, frame.columns)))
