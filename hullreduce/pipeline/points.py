"""The public way to say how an input is read."""

from collections.abc import Mapping, Sequence
from typing import Any

from hullreduce.pipeline.session import open_input
from hullreduce.storage.source import Source


def open_points(
    points: Any,
    *,
    columns: Sequence[str | int] | None = None,
    array: str | None = None,
    feature_axis: str | int | None = None,
    transpose: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    format: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_lines: int | None = None,
    comment: str | None = None,
) -> Source:
    """Open an input with reading options, to be passed as `points` to any function.

    Parameters
    ----------
    points : array, data frame, dataset, path or URL
    columns : sequence of str or int, optional
        The columns to use, by name or by number from 0. In a group or dataset they may name arrays of one shape.
    array : str, optional
        The array to read in a zarr group, an xarray dataset, or an .npz, HDF5 or .mat file.
    feature_axis : int or str, optional
        For a cube, the axis that holds a point's coordinates. The other axes, in C order, number the rows.
    transpose : bool
        The points are stored as columns.
    storage_options : dict, optional
        Options for fsspec, if `points` is a URL.
    format : {"text", "parquet", "npz", "hdf5", "mat", "las", "ply", "rbox", "ext"}, optional
        For a file whose name and content do not tell.
    delimiter, decimal, thousands, encoding, header, skip_lines, comment : optional
        For text, what would otherwise be worked out: what parts the cells, the decimal mark, the thousands
        separator, the encoding, whether the first line names the columns, the number of lines above the table, and
        what starts a comment line.

    Returns
    -------
    source
        It has ``n_rows``, ``n_columns``, ``dtype``, ``columns`` and ``warnings``, and can be used many times.

    Examples
    --------
    >>> import numpy as np, hullreduce as hr
    >>> hr.open_points(np.zeros((3, 40, 50)), feature_axis=0, columns=[0, 2])
    <points: 2,000 rows x 2 columns of float64, from the array>
    """
    given = {name: value for name, value in locals().items() if value is not None}
    return open_input(**given | {"points": points})
