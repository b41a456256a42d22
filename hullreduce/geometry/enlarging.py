"""Small ellipsoids that hold every point within some distance of a given one.

For any p > 0, the sum of the ellipsoids with semi-axes a and b along the same axes lies in the one with the squared
semi-axes (1 + 1/p) a^2 + (1 + p) b^2. The best p gives the least volume.
"""

import math
from dataclasses import replace

import numpy as np

from hullreduce.geometry.shape import ROUNDING, Shape

# Any p is sound, and the volume is flat near the best, so a few fixed-point steps are plenty.
_STEPS = 30


def enlarged(shape: Shape, distance: float, units: np.ndarray) -> tuple[Shape, float]:
    """Enlarge within the flat, for a distance between rows divided by `units`. Also returns the log volume gained."""
    if not (shape.rank and distance):
        return shape, 0.0
    turn, sizes, _ = np.linalg.svd(shape.forward * units, full_matrices=False)
    factors = _sum_radii(np.ones(shape.rank), distance * (sizes + ROUNDING * sizes[0]))
    turned = replace(shape, forward=turn.T @ shape.forward, backward=turn.T @ shape.backward)
    return turned.scaled(factors), float(np.log(factors).sum())


def thickened(shape: Shape, distance: float, units: np.ndarray) -> Shape:
    """Enlarge across the flat too, in every column but the constant ones, whose `units` are 0."""
    varying = units > 0
    count = int(varying.sum())
    _, sizes, axes = np.linalg.svd(shape.backward[:, varying] / units[varying])
    radii = _sum_radii(np.pad(sizes, (0, count - shape.rank)), np.full(count, distance))[:, None]
    forward, backward = np.zeros((2, count, len(units)))
    forward[:, varying], backward[:, varying] = axes / radii / units[varying], axes * radii * units[varying]
    return Shape(shape.center, forward, backward, shape.across[~shape.across[:, varying].any(axis=1)])


def _sum_radii(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if not first.any():
        return second
    root = math.sqrt(first.max()) / math.sqrt(second.max())  # of p
    for _ in range(_STEPS):
        radii = np.hypot(first, root * second)
        root = math.sqrt(np.linalg.norm(first / radii) * root / np.linalg.norm(root * second / radii))
    return np.hypot(first, root * second) * math.hypot(1.0, 1.0 / root)
