"""Rebuilds many convex combinations at once."""

import numpy as np

from hullreduce.kernels.jit import ordered_kernel


@ordered_kernel
def combine_offsets(points: np.ndarray, queries: np.ndarray, support: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of `points[support] - query` for each query. Subtracting first cancels a shared offset."""
    sums = np.zeros(queries.shape)
    for row in range(len(queries)):
        for member in range(support.shape[1]):
            point, weight = support[row, member], weights[row, member]
            for j in range(queries.shape[1] if weight else 0):
                sums[row, j] += weight * (points[point, j] - queries[row, j])
    return sums
