"""Opens the `A` and `b` of a linear system."""

from typing import Any

import numpy as np

from hullreduce.errors import InputError
from hullreduce.pipeline.probes import open_beside
from hullreduce.pipeline.session import ScanOptions
from hullreduce.storage.layout import ONE_COLUMN
from hullreduce.storage.places import is_path
from hullreduce.storage.source import ArraySource, Source, changed
from hullreduce.storage.sparse import SparseSource
from hullreduce.storage.views import transposed


def open_matrix(matrix: Any, options: ScanOptions, *, by_columns: bool) -> Source:
    """The rows of `A`, or its columns as rows. `columns` is applied to `A` as it stands."""
    columns = options.get("columns")
    if hasattr(matrix, "tocsr"):
        if columns is None and by_columns:
            return SparseSource(matrix.T, "the transpose of A")
        matrix = SparseSource(matrix, "A")
    source = _open(matrix, "A", options, columns=columns)
    if not by_columns:
        return source
    if isinstance(source, ArraySource):
        turned: Source = ArraySource(source.array.T)
    elif columns is not None or isinstance(matrix, Source) or (is_path(matrix) and not source.portable):
        turned = transposed(source)  # text is read once, since it may come from a pipe
    else:
        turned = _open(matrix, "A", options, transpose=not getattr(matrix, "reading", {}).get("transpose"))
    return changed(turned, label=f"the transpose of {source.label}")


def open_rhs(rhs: Any, count: int, options: ScanOptions) -> Source:
    """`b` as one column, whether it came as a vector, a column or a row. `A` has `count` rows."""
    if hasattr(rhs, "toarray"):
        rhs = rhs.toarray()
    elif type(rhs).__name__ == "Series" or isinstance(rhs, int | float | np.number):
        rhs = np.atleast_1d(np.asarray(rhs))
    source = _open(rhs, "b", options, **({} if hasattr(rhs, "columns") else {"feature_axis": ONE_COLUMN}))
    if source.n_rows == 1 and source.n_columns > 1:
        source = transposed(source)
    if source.n_columns > 1 or (source.grid and max(source.grid) < source.n_rows):
        shape = source.grid or (source.n_rows, source.n_columns)
        raise InputError(f"b must be a vector with one entry for each row of A, but it has shape {shape}.")
    if source.n_rows != count:
        raise InputError(f"A has {count:,} rows, but b has {source.n_rows:,} entries. Give one for each row.")
    return source


def _open(given: Any, name: str, options: ScanOptions, **reading: Any) -> Source:
    source = open_beside(given, name, options, **reading)
    return changed(source, label=name) if source.label == "the array" else source
