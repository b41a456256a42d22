"""Equal rows, of which a reduction keeps the first."""

import numpy as np

from hullreduce.kernels.ordering import first_equal


def first_equal_rows(values: np.ndarray) -> np.ndarray:
    """For each row, the position of the first row that equals it."""
    floats = np.array(values, np.float64, order="C")
    floats += 0.0  # turns -0 into 0, so that equal numbers have equal bits
    return first_equal(floats.view(np.uint64))


def distinct_rows(values: np.ndarray) -> np.ndarray:
    """The positions of the rows that equal no earlier one."""
    return np.flatnonzero(first_equal_rows(values) == np.arange(len(values)))
