"""One thread's share of AVTA: test each row against the working set, and follow each witness to a new vertex."""

from typing import NamedTuple

import numpy as np

from hullreduce.kernels.corrective import Oracle, ask, new_oracle, solve
from hullreduce.kernels.jit import inline, kernel
from hullreduce.kernels.simd import TILE
from hullreduce.kernels.simplex import cover, new_simplex
from hullreduce.kernels.tiles import GROUP, Tiles, farthest_along, put

# The simplex screen costs about this share of an oracle call. It rests while its hits do not repay that,
_SIMPLEX_COST = 0.3
# but is tried again this often, and never banks more than this many hits.
_SIMPLEX_RETRY, _SIMPLEX_BANK = 0.01, 10.0
# A witness that clears the hull by less than this share of its radius has a direction made of rounding.
_FAINTEST_WITNESS = 1e-14


class Rules(NamedTuple):
    """What a sweep goes by."""

    near: float  # a row this near to the hull is dropped
    spherical: bool
    simplices: bool  # whether to use the simplex screen
    stretch: np.ndarray  # of the frame, to measure a vertex's margin in scaled units
    nudge: np.ndarray  # a random unit vector that breaks ties
    most_pivots: int  # a sweep stops after this many, so that the driver can report and save


@inline
def _follow(oracle: Oracle, clearance: float, points: Tiles, place: int, rules: Rules) -> tuple[int, bool]:
    """The farthest point along the witness's direction, and whether it is a vertex beyond doubt.

    On a face of many rows the direction ties. Nudged by too little to undo the separation, it singles out a corner.
    """
    if not clearance > _FAINTEST_WITNESS * points.radius:
        return place, False
    direction, dims = oracle.direction, oracle.factor.dims
    squared = 0.0
    for k in range(dims):
        direction[k] += rules.nudge[k] * clearance / (4.0 * points.radius)
        squared += direction[k] ** 2
    stretched = 0.0
    for k in range(dims):
        oracle.direction32[k] = direction[k] = direction[k] / np.sqrt(squared)
        stretched += (direction[k] * rules.stretch[k]) ** 2
    return farthest_along(points, place, direction, oracle.direction32, rules.near * np.sqrt(stretched))


@kernel
def sweep(
    working: Tiles,
    oldest: np.ndarray,
    points: Tiles,
    untested: np.ndarray,
    tiles: tuple[int, int],
    rules: Rules,
    start: int,
    added: np.ndarray,
    certain: np.ndarray,
    halt: np.ndarray,
) -> int:
    """Decide the `untested` points in a range of tiles, striking off those inside or added. Returns the count added.

    New vertices go to the places of `working` from `start` on, which no other thread reads, and their places in
    `points` go to `added`. If `added` has no room at all, the points outside simply stay untested. Otherwise the first
    thread to stop sets `halt`, and the rest follow, so that the driver can pool their finds and share out what is left.
    """
    oracle = new_oracle(working, oldest, rules.spherical)
    simplex = new_simplex(oracle)
    count, pivots, credit = 0, 0, _SIMPLEX_BANK
    for place in range(tiles[0] * TILE, tiles[1] * TILE):
        if not untested[place]:
            continue
        if len(added) and pivots and (pivots > rules.most_pivots or (halt[0] and place < (tiles[1] - 1) * TILE)):
            break
        ask(oracle, points.rows, place, -1)
        size = 0
        while True:
            own = (start // GROUP, (start + count + GROUP - 1) // GROUP)
            found = solve(oracle, working, own, size, -1, rules.near, rules.near / 2)
            size, pivots = found.size, pivots + found.pivots + 1
            if found.upper <= rules.near or count == len(added):
                break
            added[count], certain[count] = _follow(oracle, found.lower, points, place, rules)
            put(working, start + count, points.rows, added[count])
            untested[added[count]] = 0
            count += 1
            if added[count - 1] == place:
                break
        if found.upper <= rules.near:
            untested[place] = 0
            credit += _SIMPLEX_RETRY
            if rules.simplices and size > 1 and credit > 0.0:
                hits = cover(simplex, oracle, size, working, points, untested, place // TILE, tiles[1], rules.near)
                credit = min(credit + hits - _SIMPLEX_COST, _SIMPLEX_BANK)
        if count and count == len(added):
            break
    halt[0] = 1
    return count
