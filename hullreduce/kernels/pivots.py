"""The search for a pivot.

Any good pivot will do, so a step looks first at a short list: the oldest vertices to begin with, and then those that
served the last few queries. The whole working set is scanned only when the list offers none.
"""

from typing import NamedTuple

import numpy as np

from hullreduce.kernels.jit import inline, maker, step
from hullreduce.kernels.simd import (
    TILE,
    add_product,
    at_least,
    lane_max,
    larger,
    load_tile,
    lowest_bit,
    minus,
    over,
    plus,
    root,
    store,
    zero_tile,
)
from hullreduce.kernels.tiles import GROUP, Tiles, height, reaching_tiles, slack, tile_products

# The short list holds this many points for each dimension: a query takes about d to 4d pivots.
_LISTED_PER_DIMENSION = 10
# A full scan lists the points that stand at least this share of the best one's rise above the level sought.
_WORTH_LISTING = 0.5


class ShortList(NamedTuple):
    """Likely pivots, as seen from the current query."""

    points: np.ndarray  # float32 tiles
    rays: np.ndarray  # the same less the query, and on the unit sphere for the spherical oracle
    scores: np.ndarray
    places: np.ndarray  # where each is in the working set
    used: np.ndarray  # whether it was a pivot since the hand last passed it
    marks: np.ndarray  # the slots filled; the hand, which replaces unused points in turn


@maker
def new_short_list(working: Tiles, oldest: np.ndarray) -> ShortList:
    """A list that starts with the first of the places in `oldest`."""
    dims = working.tiles.shape[1]
    n_tiles = min(_LISTED_PER_DIMENSION * dims // TILE + 1, working.tiles.shape[0])
    listed = ShortList(
        np.full((n_tiles, dims, TILE), np.nan, np.float32),
        np.full((n_tiles, dims, TILE), np.nan, np.float32),
        np.zeros(n_tiles * TILE, np.float32),
        np.full(n_tiles * TILE, -1, np.int64),
        np.zeros(n_tiles * TILE, np.bool_),
        np.zeros(2, np.int64),
    )
    for place in oldest[: n_tiles * TILE]:
        if not np.isnan(working.tiles[place // TILE, 0, place % TILE]):
            enlist(listed, working, place, working.rows[place], False)
    return listed


@inline
def enlist(listed: ShortList, working: Tiles, place: int, query: np.ndarray, spherical: bool) -> None:
    """Add a point, in place of one that has not served lately."""
    slot = listed.marks[0]
    if slot < len(listed.places):
        listed.marks[0] += 1
    else:
        slot = listed.marks[1]
        while listed.used[slot]:
            listed.used[slot] = False
            slot = slot + 1 if slot + 1 < len(listed.places) else 0
        listed.marks[1] = slot + 1 if slot + 1 < len(listed.places) else 0
    listed.places[slot] = place
    dims = listed.points.shape[1]
    shrink = 1.0
    if spherical:
        squared = 0.0
        for k in range(dims):
            squared += (working.rows[place, k] - query[k]) ** 2
        shrink = 1.0 / np.sqrt(squared)
    for k in range(dims):
        listed.points[slot // TILE, k, slot % TILE] = working.rows[place, k]
        listed.rays[slot // TILE, k, slot % TILE] = (working.rows[place, k] - query[k]) * shrink


@inline
def look_from(listed: ShortList, query: np.ndarray, spherical: bool, skip: int) -> None:
    """Centre the list on a query: step 0 of the Spherical Triangle Algorithm. The place `skip` is struck off."""
    dims = listed.points.shape[1]
    if skip >= 0:
        for slot in range(listed.marks[0]):
            if listed.places[slot] == skip:
                listed.points[slot // TILE, 0, slot % TILE] = np.nan
    for tile in range((listed.marks[0] + TILE - 1) // TILE):
        squared = zero_tile()
        for k in range(dims):
            ray = minus(load_tile(listed.points, (tile * dims + k) * TILE), query[k])
            store(listed.rays, (tile * dims + k) * TILE, ray)
            squared = add_product(squared, ray, ray)
        if spherical:
            shrink = over(plus(zero_tile(), 1.0), root(squared))
            for at in range(tile * dims * TILE, (tile + 1) * dims * TILE, TILE):
                store(listed.rays, at, add_product(zero_tile(), load_tile(listed.rays, at), shrink))


@inline
def best_listed(listed: ShortList, direction32: np.ndarray) -> int:
    """The place of the listed point whose ray goes farthest along a direction, or -1."""
    n_tiles = (listed.marks[0] + TILE - 1) // TILE
    best = plus(zero_tile(), -np.inf)
    for tile in range(n_tiles):
        scores = tile_products(listed.rays, tile, direction32)
        store(listed.scores, tile * TILE, scores)
        best = larger(scores, best)
    top = lane_max(best)
    for tile in range(n_tiles):
        lanes = at_least(load_tile(listed.scores, tile * TILE), top)
        if lanes:
            slot = tile * TILE + lowest_bit(lanes)
            listed.used[slot] = True
            return listed.places[slot]
    return -1


@step
def best_of_all(
    working: Tiles,
    own: tuple[int, int],
    listed: ShortList,
    query: np.ndarray,
    direction: np.ndarray,
    direction32: np.ndarray,
    floor: float,
    skip: int,
    spherical: bool,
) -> tuple[int, float]:
    """The place and height over the query of the highest point above `floor`, or -1 and `floor`.

    It scans the places filled at the start and the range of groups `own`, and lists the runners-up on the way.
    """
    base = -slack(working)
    for k in range(working.tiles.shape[1]):
        base += query[k] * direction[k]
    winner, best, level = -1, floor, floor
    shared = (working.count + GROUP - 1) // GROUP
    for turn in range(shared + own[1] - own[0]):
        group = turn if turn < shared else own[0] + turn - shared
        tiles = reaching_tiles(working, group, direction32, base + level)
        while tiles:
            tile = group * TILE + lowest_bit(tiles)
            tiles &= tiles - 1
            lanes = at_least(tile_products(working.tiles, tile, direction32), base + level)
            found, top = -1, level
            while lanes:
                place = tile * TILE + lowest_bit(lanes)
                lanes &= lanes - 1
                value = height(working, place, query, direction)
                if value > top and place != skip:
                    found, top = place, value
            if found >= 0:
                enlist(listed, working, found, query, spherical)
                if top > best:
                    winner, best = found, top
                    level = floor + _WORTH_LISTING * (best - floor) if floor > -np.inf else best
    return winner, best
