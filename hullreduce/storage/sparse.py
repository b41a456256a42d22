"""A SciPy sparse matrix as a source."""

from typing import Any

from hullreduce.errors import InputError
from hullreduce.storage.arrays import real_dtype
from hullreduce.storage.source import Rows, Source


class SparseSource(Source):
    """Only the rows that are being read are ever dense."""

    def __init__(self, matrix: Any, label: str) -> None:
        if matrix.ndim != 2 or not all(matrix.shape):
            raise InputError(f"{label} has shape {matrix.shape}, but it needs at least one row and one column.")
        self.matrix, self.label, self.dtype = matrix.tocsr(), label, real_dtype(matrix.dtype, label)
        self.n_rows, self.n_columns = matrix.shape

    def read(self, start: int, stop: int) -> Rows:
        return Rows(self.matrix[start:stop].toarray())
