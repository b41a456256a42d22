"""Squared distances of a block's rows from a centre, without a copy of the block."""

import numpy as np

from hullreduce.kernels.jit import kernel
from hullreduce.kernels.simd import TILE, add_product, load_tile, minus, store, zero_wide_tile


@kernel
def mapped_squares(values: np.ndarray, center: np.ndarray, maps: np.ndarray, split: int) -> np.ndarray:
    """Two rows: for each x, the squared norms of ``maps[:split] @ (x - center)`` and of the rest of that product.

    The zeros at either end of a row of `maps` are skipped, so a triangular map takes half the time.
    """
    count, dims = values.shape
    starts, stops = np.zeros(len(maps), np.int64), np.full(len(maps), dims)
    for j in range(len(maps)):
        while starts[j] < dims and maps[j, starts[j]] == 0.0:
            starts[j] += 1
        while stops[j] > starts[j] and maps[j, stops[j] - 1] == 0.0:
            stops[j] -= 1
    padded = -(-count // TILE) * TILE
    squares, tile = np.empty((2, padded)), np.zeros((dims, TILE))
    for first in range(0, count, TILE):
        for k in range(dims):
            for lane in range(min(TILE, count - first)):
                tile[k, lane] = values[np.uint64(first + lane), k]
        for k in range(dims):
            store(tile, k * TILE, minus(load_tile(tile, k * TILE), center[k]))
        store(squares, first, zero_wide_tile())
        store(squares, padded + first, zero_wide_tile())
        for j in range(len(maps)):
            total = zero_wide_tile()
            for k in range(starts[j], stops[j]):
                total = add_product(total, load_tile(tile, k * TILE), maps[j, np.uint64(k)])
            at = first if j < split else padded + first
            store(squares, at, add_product(load_tile(squares, at), total, total))
    return squares[:, :count]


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
