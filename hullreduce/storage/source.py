"""What every input looks like once it is open: rows that can be read by range."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Rows:
    """One read. `values` is 2-d, in the source's dtype, and may be a view in any order."""

    values: np.ndarray
    absent: np.ndarray | None = None  # a mask of the rows left out by missing_chunks="skip"
    warnings: tuple[str, ...] = ()


class Source(ABC):
    """An open input with its columns already chosen. `read` may be called from several threads at once."""

    label: str  # names the input in messages and reports; never holds a credential
    n_rows: int
    n_columns: int
    dtype: np.dtype  # real, in native byte order
    columns: tuple[str, ...] | None = None
    chunk_rows: int = 1  # a read that starts and stops on multiples of this decodes nothing twice
    portable: bool = False  # it pickles small, and a worker can read it; otherwise the driver sends the rows
    grid: tuple[int, ...] | None = None  # for a cube, the shape that row numbers unravel into
    warnings: tuple[str, ...] = ()  # what the user should know about how the input was read

    @abstractmethod
    def read(self, start: int, stop: int) -> Rows:
        """The rows from `start` up to `stop`."""

    def locate(self, row: int, column: int) -> str:
        """Name a cell in an error message."""
        return f"row {row}, column {repr(self.columns[column]) if self.columns else column}"


class ArraySource(Source):
    """A 2-d array in the driver's memory."""

    def __init__(self, array: np.ndarray, *, label: str = "the array", columns: tuple[str, ...] | None = None) -> None:
        self.array, self.label, self.columns = array, label, columns
        self.n_rows, self.n_columns = array.shape
        self.dtype = array.dtype.newbyteorder("=")

    def read(self, start: int, stop: int) -> Rows:
        return Rows(self.array[start:stop].astype(self.dtype, copy=False))
