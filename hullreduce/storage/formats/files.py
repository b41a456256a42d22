"""Sends a file to the reader of its format."""

import os
from collections.abc import Mapping
from typing import Any

from hullreduce.errors import InputError
from hullreduce.storage.columns import Columns
from hullreduce.storage.formats.cdd import open_ext
from hullreduce.storage.formats.containers import ArrayRequest
from hullreduce.storage.formats.detection import SUFFIXES, detect_format, format_by_suffix
from hullreduce.storage.formats.hdf5 import open_hdf5
from hullreduce.storage.formats.las import open_las
from hullreduce.storage.formats.matlab import open_mat
from hullreduce.storage.formats.npz import open_npz
from hullreduce.storage.formats.origin import Origin, find_origin, suffix_of
from hullreduce.storage.formats.parquet import open_folder, open_parquet
from hullreduce.storage.formats.ply import open_ply
from hullreduce.storage.formats.qhull import open_rbox
from hullreduce.storage.formats.text.options import TextOptions, text_options
from hullreduce.storage.formats.text.table import open_table
from hullreduce.storage.layout import ONE_COLUMN
from hullreduce.storage.places import Place
from hullreduce.storage.source import Source
from hullreduce.storage.views import transposed

_CONTAINERS = {"npz": open_npz, "hdf5": open_hdf5, "mat": open_mat}
_READ_BY_RANGE = ("parquet", "hdf5", "mat")


def open_file(
    path: str | os.PathLike[str],
    *,
    columns: Columns = None,
    array: str | None = None,
    feature_axis: object = None,
    transpose: bool = False,
    format: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **text: Any,
) -> Source:
    """Open a file, a folder of Parquet files, or `-` for standard input.

    The text options are those of `TextOptions`. Other formats ignore them, as one set serves all of a command's inputs.
    """
    options = text_options({name: value for name, value in text.items() if value is not None})
    given = format and str(format).lower()
    if given and given not in SUFFIXES:
        raise InputError(f"there is no format {format!r}. The formats are {', '.join(SUFFIXES)}.")
    named = given or format_by_suffix(suffix_of(str(path).partition("?")[0]))
    origin = find_origin(path, storage_options, ranged=named in _READ_BY_RANGE)
    found = "parquet" if isinstance(origin, Place) else given or detect_format(origin, options.encoding)
    if isinstance(origin, Origin) and found in _CONTAINERS:
        return _CONTAINERS[found](origin, ArrayRequest(array, columns, feature_axis, transpose))
    if array is not None:
        raise InputError(f"{origin.label} is one table, with no arrays to choose from. Leave out --array (array=).")
    if feature_axis is not ONE_COLUMN and feature_axis not in (None, 0, 1, -1, -2):
        raise InputError(f"{origin.label} is a table, so its feature axis is 0 or 1, not {feature_axis!r}.")
    if transpose or feature_axis in (0, -2):
        return transposed(_open_rows(origin, found, None, options, named)).select(columns)
    return _open_rows(origin, found, columns, options, named)


def _open_rows(origin: Origin | Place, found: str, columns: Columns, options: TextOptions, named: str | None) -> Source:
    if isinstance(origin, Place):
        return open_folder(origin, columns)
    match found:
        case "parquet":
            return open_parquet(origin.seekable(), origin.label, columns)
        case "las":
            return open_las(origin, columns)
        case "ply":
            return open_ply(origin, columns)
        case "rbox":
            return open_rbox(origin, options.encoding).select(columns)
        case "ext":
            return open_ext(origin, options.encoding, is_named=named == "ext").select(columns)
    return open_table(origin, columns, options)
