"""The growth of the working set, in rounds: each thread sweeps its own region, and then their finds are pooled."""

from collections.abc import Callable

import numpy as np

from hullreduce.geometry.threads import thread_map
from hullreduce.kernels.simd import TILE
from hullreduce.kernels.sweep import Rules, sweep
from hullreduce.kernels.tiles import GROUP, Tiles, gather_tiles

# The states of a row. A member is certain if it won a scan of all the rows by a clear margin.
DROPPED, UNTESTED, DOUBTFUL, CERTAIN = range(4)

# A thread may add this many vertices in a round, or this share of the working set. More would find many twice.
_LEAST_FINDS, _FINDS_SHARE = 48, 0.25
# Waking a thread pays for about this many rows times their squared dimension.
_THREAD_WORK = 2048


def grow(
    points: np.ndarray,
    order: np.ndarray,
    states: np.ndarray,
    rules: Rules,
    threads: int,
    watch: Callable[[int, int, Callable[[], np.ndarray]], None] | None = None,
) -> np.ndarray:
    """The rows' states once none is untested. `order` lists neighbours together.

    The working set only ever gains hull here, so every dropped row ends within `rules.near` of it.
    """
    count, dims = points.shape
    candidates = gather_tiles(points, dims, order, count, 0.0)
    states = states[order]
    if not (states > UNTESTED).any():
        states[np.einsum("ij,ij->i", points, points)[order].argmax()] = DOUBTFUL
    untested = np.zeros(len(candidates.rows), np.uint8)
    untested[:count] = states == UNTESTED
    members = np.flatnonzero(states > UNTESTED)  # oldest first
    certain = states[members] == CERTAIN

    def snapshot(untested: np.ndarray, members: np.ndarray, certain: np.ndarray) -> np.ndarray:
        now = np.empty(count, np.uint8)
        now[order] = untested[:count]
        now[order[members]] = np.where(certain, CERTAIN, DOUBTFUL)
        return now

    while len(left := np.flatnonzero(untested)):
        if watch:
            now = untested.copy(), members, certain
            watch(count - len(left), count, lambda now=now: snapshot(*now))  # type: ignore[misc]
        shares = max(1, min(threads, len(left) * dims**2 // _THREAD_WORK))
        edges = sorted({*(left[np.arange(shares) * len(left) // shares] // TILE).tolist(), int(left[-1]) // TILE + 1})
        found, sure = _round(candidates, untested, members, edges, rules)
        members, certain = np.concatenate([members, found]), np.concatenate([certain, sure])
    return snapshot(untested, members, certain)


def _round(
    candidates: Tiles, untested: np.ndarray, members: np.ndarray, edges: list[int], rules: Rules
) -> tuple[np.ndarray, np.ndarray]:
    """One thread for each range of tiles between `edges`. Returns the new members, and which are certain."""
    threads = len(edges) - 1
    room = max(_LEAST_FINDS, int(_FINDS_SHARE * len(members)))
    shared, own = (-(-size // GROUP) * GROUP for size in (len(members), room))
    together = np.sort(members)
    dims = candidates.tiles.shape[1]
    working = gather_tiles(candidates.rows, dims, together, shared + (threads - 1) * own + room, candidates.radius)
    oldest = np.searchsorted(together, members[:GROUP])
    added, certain = np.empty((threads, room), np.int64), np.empty((threads, room), bool)
    halt = np.zeros(1, np.uint8)

    def work(i: int) -> int:
        tiles = edges[i], edges[i + 1]
        return sweep(working, oldest, candidates, untested, tiles, rules, shared + i * own, added[i], certain[i], halt)

    filled = np.arange(room) < np.array(thread_map(work, range(threads), threads))[:, None]
    found, first = np.unique(added[filled], return_index=True)
    fresh = together[np.minimum(np.searchsorted(together, found), len(together) - 1)] != found
    return found[fresh], certain[filled][first[fresh]]
