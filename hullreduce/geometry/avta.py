"""AVTA+ on rows in memory: screen them, grow a working set of vertices over the rest, and prune it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hullreduce.geometry.equal import distinct_rows
from hullreduce.geometry.frame import Embedded, Frame, fit_frame, outermost
from hullreduce.geometry.growth import CERTAIN, DROPPED, UNTESTED, grow
from hullreduce.geometry.oracle import neighbours_together
from hullreduce.geometry.prune import prune
from hullreduce.geometry.scaling import Scaling, as_floats
from hullreduce.geometry.screens import FACET_RANK, Screens, choose_screens, corners_wanted, worth_screening
from hullreduce.geometry.threads import spans, thread_map
from hullreduce.kernels.sweep import Rules

# Rows beside the outermost from which the screens are built and on which they are tried.
_SCOUTED_ROWS = 2048
# Rows screened by one call: enough to hide its cost, few enough to stay in the cache.
_LEAST_RUN_VALUES, _MOST_RUN_VALUES = 1 << 16, 1 << 19
# A sweep returns to the driver after roughly this many multiplications: a fraction of a second.
_SWEEP_PRODUCTS = 2e9

# Told the rows decided, their total, and how to get the states with which to resume.
Watcher = Callable[[int, int, Callable[[], np.ndarray]], None]


@dataclass(frozen=True)
class Method:
    """How vertices are sought. Outside the rounding band, none of it changes which are found."""

    spherical: bool = True
    screens: bool = True
    seed: int = 0

    def rules(self, frame: Frame, near: float) -> Rules:
        """The form that the kernels take."""
        rank = len(frame.axes)
        nudge = np.random.default_rng(self.seed).standard_normal(rank)
        most_pivots = int(_SWEEP_PRODUCTS / (20_000 + 20 * rank**2))
        return Rules(near, self.spherical, self.screens, frame.stretch, nudge / np.linalg.norm(nudge), most_pivots)


class Vertices(NamedTuple):
    """The vertices of some rows."""

    positions: np.ndarray  # ascending; of equal rows, the first
    rank: int
    thickness: float  # how far the rows stray from their flat, in scaled units


def find_vertices(
    values: np.ndarray,
    scaling: Scaling,
    method: Method,
    *,
    threads: int = 1,
    share: float = 1.0,
    watch: Watcher | None = None,
    resume: np.ndarray | None = None,
) -> Vertices:
    """Within the rows' flat, none is farther than `3 * share * scaling.tolerance` from the hull of those found."""
    values = as_floats(values)
    frame = fit_frame(values, scaling)
    rules = method.rules(frame, share * scaling.tolerance)
    screens = _scout(values, frame) if method.screens else Screens(frame)
    rows = _unproven(values, screens, threads)
    if frame.rank == 0:
        return Vertices(np.zeros(1, np.int64), 0, rows.thickness)
    distinct = distinct_rows(values.take(rows.positions, axis=0))
    positions, points = rows.positions[distinct], rows.points.take(distinct, axis=0)
    states = np.full(len(points), UNTESTED, np.uint8) if resume is None else resume[positions]

    def report(done: int, total: int, current: Callable[[], np.ndarray]) -> None:
        def of_all_rows() -> np.ndarray:
            spread = np.full(len(values), UNTESTED, np.uint8)
            spread[positions] = current()
            return spread

        if watch:
            watch(done, total, of_all_rows)

    states = grow(points, neighbours_together(points, threads), states, rules, threads, report)
    members = np.flatnonzero(states != DROPPED)
    kept = prune(points[members] / frame.stretch, states[members] == CERTAIN, rules.near, threads)
    return Vertices(positions[members[kept]], frame.rank, rows.thickness)


def screened(values: np.ndarray, scaling: Scaling, threads: int) -> np.ndarray:
    """The positions of the rows that are left once the screens, if they are cheap, have dropped interior ones."""
    if values.shape[1] > FACET_RANK:
        return np.arange(len(values))
    values = as_floats(values)
    return _unproven(values, _scout(values, fit_frame(values, scaling.unforgiving())), threads).positions


def _scout(values: np.ndarray, frame: Frame) -> Screens:
    """Screens from a few rows that are likely to span most of the hull."""
    if frame.rank == 0 or not worth_screening(len(values), frame.rank):
        return Screens(frame)
    sample = frame.embed(values[:: max(1, len(values) // _SCOUTED_ROWS)]).points
    corners = frame.embed(values[outermost(values, corners_wanted(frame.rank))[0]]).points
    if frame.rank <= FACET_RANK:
        return choose_screens(frame, np.concatenate([corners, sample]), sample, len(values))
    # In high dimension nearly every vertex is the farthest row along its own direction, and no other row is.
    narrow = corners.astype(np.float32)
    corners = corners[np.unique((narrow @ narrow.T).argmax(axis=1))]
    if not worth_screening(len(values) - len(corners), frame.rank):
        return Screens(frame)
    return choose_screens(frame, corners, sample, len(values))


def _unproven(values: np.ndarray, screens: Screens, threads: int) -> Embedded:
    dims = values.shape[1]
    runs = spans(len(values), threads, least=_LEAST_RUN_VALUES // dims + 1, most=_MOST_RUN_VALUES // dims + 1)
    found = thread_map(lambda run: screens.unproven(values[run]), runs, threads)
    assert not any(len(rows.strays) for rows in found), "the frame was fitted to these rows"
    positions = np.concatenate([run.start + rows.positions for run, rows in zip(runs, found, strict=True)])
    points = np.concatenate([rows.points for rows in found])
    return Embedded(positions, points, found[0].strays, max(rows.thickness for rows in found))
