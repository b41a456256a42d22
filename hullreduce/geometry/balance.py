"""Scales the rows and columns of a matrix, so that its units do not decide what rounding hides."""

from collections.abc import Iterator

import numpy as np

# Sweeps of the geometric scaling. Each spreads a unit one step further through a sparse matrix.
_SWEEPS = 20


def column_scales(matrix: np.ndarray) -> Iterator[np.ndarray]:
    """Ever costlier powers of two for the columns, to be tried in turn. The caller then normalises the rows."""
    sizes = np.abs(matrix)
    yield _inverse(sizes.max(axis=0))
    yield _geometric(sizes)
    yield _inverse((sizes * _inverse(sizes.max(axis=1))[:, None]).max(axis=0))
    yield np.ones(matrix.shape[1])


def _inverse(sizes: np.ndarray) -> np.ndarray:
    return np.ldexp(1.0, -np.clip(np.frexp(sizes)[1], -1000, 1000))


def _geometric(sizes: np.ndarray) -> np.ndarray:
    """Curtis and Reid's scaling, which brings the logarithms of the non-zero entries nearest to zero."""
    present = (sizes > 0).astype(np.float64)
    logs = np.log2(sizes, out=np.zeros_like(sizes), where=sizes > 0)
    row_sums, row_counts = logs.sum(axis=1), np.maximum(present.sum(axis=1), 1)
    column_sums, column_counts = logs.sum(axis=0), np.maximum(present.sum(axis=0), 1)
    columns = np.zeros(sizes.shape[1])
    for _ in range(_SWEEPS):
        rows = -(row_sums + present @ columns) / row_counts
        columns = -(column_sums + rows @ present) / column_counts
    return np.exp2(np.clip(np.round(columns), -1000, 1000))
