"""Squared distances of a block's rows from a centre, without a copy of the block."""

import numpy as np

from hullreduce.kernels.jit import kernel

# Rows at a time: enough for the matrix product to reach its speed, and few enough to stay in the processor's cache.
_TILE = 256


@kernel
def mapped_squares(values: np.ndarray, center: np.ndarray, maps: np.ndarray, split: int) -> np.ndarray:
    """Two rows: for each x, the squared norms of ``maps[:split] @ (x - center)`` and of the rest of that product."""
    count, dims = values.shape
    squares = np.zeros((2, count))
    tile, mapped = np.zeros((_TILE, dims)), np.empty((len(maps), _TILE))
    centers = np.empty((_TILE, dims))
    for i in range(_TILE):
        for j in range(dims):
            centers[i, j] = center[j]
    cells, tile_cells, center_cells = values.reshape(-1), tile.reshape(-1), centers.reshape(-1)
    for start in range(0, count, _TILE):
        size = min(_TILE, count - start)
        source = cells[start * dims : (start + size) * dims]
        for i in range(size * dims):
            tile_cells[i] = source[i] - center_cells[i]
        np.dot(maps, tile.T, mapped)
        for k in range(len(maps)):
            sums = squares[0 if k < split else 1, start : start + size]
            for i in range(size):
                sums[i] += mapped[k, i] ** 2
    return squares


@kernel
def scaled_squares(values: np.ndarray, center: np.ndarray, scale: float) -> np.ndarray:
    """For each row x, the squared norm of ``(x - center) * scale``."""
    squares = np.empty(len(values))
    for i in range(len(values)):
        total = 0.0
        for j in range(len(center)):
            total += ((values[i, j] - center[j]) * scale) ** 2
        squares[i] = total
    return squares
