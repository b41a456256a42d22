"""Turns whatever the user passed as points into a source."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from hullreduce.errors import InputError
from hullreduce.storage.arrays import NdSource
from hullreduce.storage.chunked.opening import find_node, object_node, open_node
from hullreduce.storage.columns import Columns
from hullreduce.storage.formats import open_file, open_frame
from hullreduce.storage.headings import count_bookkeeping
from hullreduce.storage.labelled import open_labelled
from hullreduce.storage.npy import MappedSource, NpySource
from hullreduce.storage.places import Place, is_path
from hullreduce.storage.source import ArraySource, Source
from hullreduce.storage.views import transposed

MISSING_CHUNKS = ("error", "fill", "skip")


def open_source(
    points: Any,
    *,
    columns: Columns = None,
    missing_chunks: str = "error",
    storage_options: Mapping[str, Any] | None = None,
    array: str | None = None,
    feature_axis: Any = None,
    transpose: bool = False,
    **file_options: Any,
) -> Source:
    """Open `points` for reading. `hullreduce.open_points` documents the options."""
    if missing_chunks not in MISSING_CHUNKS:
        raise InputError(f'missing_chunks must be "error", "fill" or "skip", not {missing_chunks!r}.')
    axes = {"feature_axis": feature_axis, "transpose": transpose}
    file_options = {name: value for name, value in file_options.items() if value is not None}
    if is_path(points):
        source = _open_path(points, storage_options, columns, array, axes, file_options)
    else:
        _refuse(file_options, "points that are not in a file")
        source = _open_object(points, columns, array, axes)
    return source.with_missing_chunks(missing_chunks)


def _open_path(
    path: Any,
    storage_options: Mapping[str, Any] | None,
    columns: Columns,
    array: str | None,
    axes: dict[str, Any],
    file_options: dict[str, Any],
) -> Source:
    place = Place(path, storage_options)
    if path != "-" and "format" not in file_options:
        if place.suffix == ".npy" and place.kind() == "file":
            _refuse({"array": array}, place.label)
            return NpySource(place, **axes).select(columns)
        if node := find_node(place):
            return open_node(node, columns=columns, array=array, **axes)
        if ".zarr" in place.label.lower() and place.kind() is None:
            raise InputError(f"{place.label} does not exist. Check the path.")
        if place.suffix == ".zarr":
            raise InputError(f"{place.label} has no zarr.json, .zarray or .zgroup. Its writer may not have finished.")
    name = os.fsdecode(path) if place.is_local else place.url
    source = open_file(
        name, columns=columns, array=array, storage_options=place.options or None, **axes, **file_options
    )
    if columns is None and (first := count_bookkeeping(source.columns or ())):
        return source.select(range(first, source.n_columns))
    return source


def _open_object(points: Any, columns: Columns, array: str | None, axes: dict[str, Any]) -> Source:
    if not isinstance(points, np.ndarray | Source):
        if node := object_node(points):
            return open_node(node, columns=columns, array=array, **axes)
        if source := open_labelled(points, columns=columns, array=array, **axes):
            return source
        if source := open_frame(points, columns=None if axes["transpose"] else columns):
            points, columns = source, columns if axes["transpose"] else None
    _refuse({"array": array}, "points that are one array or table")
    if isinstance(points, Source):
        _refuse({"feature_axis": axes["feature_axis"]}, "a table")
        return (transposed(points) if axes["transpose"] else points).select(columns)
    return _open_array(points, axes).select(columns)


def _open_array(points: Any, axes: dict[str, Any]) -> Source:
    label = "the array"
    if type(points).__name__ == "Dataset" and hasattr(points, "chunks"):  # of h5py, which may not fit in memory
        return NdSource(
            points, label=label, attributes=dict(getattr(points, "attrs", {})), chunks=points.chunks, **axes
        )
    if isinstance(points, np.memmap):
        return MappedSource(points, label=label, **axes)
    array = points if isinstance(points, np.ma.MaskedArray) else _as_array(points)
    plain = type(array) is np.ndarray and array.ndim == 2 and array.size and array.dtype.kind in "biuf"
    if plain and axes["feature_axis"] is None and not axes["transpose"]:
        return ArraySource(array)
    return NdSource(array, label=label, **axes)


def _as_array(points: Any) -> np.ndarray:
    name = type(points).__name__
    if hasattr(points, "toarray"):
        raise InputError(f"points is a sparse {name}. Pass a dense array: points.toarray().")
    try:
        array = np.asarray(points)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"points must be rows of numbers, all of one length ({error}).") from None
    if array.dtype != object:
        return array
    if array.ndim == 0:
        raise InputError(f"points must be an array, a data frame, a path or a URL, not a {name}.")
    try:
        # Python's numbers, fractions among them. Text is not parsed.
        return array if any(isinstance(cell, str | bytes) for cell in array.flat) else array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        return array


def _refuse(options: Mapping[str, Any], what: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name.replace('_', '-')} ({name}=) does not apply to {what}. Leave it out.")
