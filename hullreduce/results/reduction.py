"""The result of a reduction."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class Reduction:
    """The rows of an input that span its convex hull.

    Attributes
    ----------
    indices : ndarray of int64
        Row numbers in the input, ascending.
    vertices : ndarray
        The input's own values at those rows.
    error_bound : float
        No input row is farther than this from the hull of `vertices`. For an exact result it is at rounding level.
    rank : int
        The affine rank of the input.
    report : dict
        What the run did, ready for JSON.
    exact : bool
        False when a tolerance or a budget may have left vertices out.
    relative : bool
        Whether distances are measured after each column is divided by its range.
    ranges : ndarray
        Two rows: the least and the greatest value of each column, over the whole input.
    columns : tuple of str or None
        The column names, where the input has them.
    order, errors : ndarray or None
        For an approximate result, positions in `vertices` in the order of entry, and the error curve: no row is
        farther than ``errors[k]`` from the hull of ``vertices[order[: k + 1]]``.
    sample : ndarray or None
        A few thousand random rows of the input, for pictures.
    grid : tuple of int or None
        For a cube, the shape that row numbers unravel into.
    sources, origins : tuple of str and ndarray, or None
        For a merged result, the inputs that it came from, and for each vertex the position of its input in
        `sources` and its row number there.
    """

    indices: np.ndarray
    vertices: np.ndarray
    error_bound: float
    rank: int
    report: dict[str, Any]
    exact: bool
    relative: bool
    ranges: np.ndarray
    columns: tuple[str, ...] | None = None
    order: np.ndarray | None = None
    errors: np.ndarray | None = None
    sample: np.ndarray | None = None
    grid: tuple[int, ...] | None = None
    sources: tuple[str, ...] | None = None
    origins: np.ndarray | None = None
