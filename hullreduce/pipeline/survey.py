"""The first pass: the columns' ranges, a random sample, and the rows most likely to be vertices.

Real stores are sorted by time or place, so every part gives its share.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hullreduce.geometry.frame import outermost
from hullreduce.geometry.scaling import as_floats
from hullreduce.kernels.blocks import column_ranges, outermost_rows, rows_at_ends
from hullreduce.pipeline.rows import RowSet, joined
from hullreduce.scan.block import Block
from hullreduce.scan.scan import Scan

# An input of at most this many values is its own sample, which saves the second read.
WHOLE_VALUES = 1 << 21
# Otherwise the sample is this share of the rows, within these counts. The hull of s random rows with k vertices
# leaves about k/s of the rest outside.
_SAMPLE_SHARE, _LEAST_SAMPLE, _MOST_SAMPLE, _MOST_SAMPLE_VALUES = 1 / 32, 4096, 32768, 1 << 19
# Outermost rows kept for each column. In high dimension they are the vertices that a sample would miss.
_OUTER_PER_COLUMN, _MOST_OUTER_VALUES = 24, 1 << 18


def rows_that_fit(scan: Scan) -> int:
    """How many rows the driver can reduce at once: it holds their values, coordinates, tiles and a few numbers."""
    return scan.memory // (48 * scan.source.n_columns + 160)


@dataclass(frozen=True)
class Survey:
    """What some parts hold. It has no ranges while `count` is 0."""

    count: int  # valid rows
    ranges: np.ndarray  # two rows: each column's least and greatest value
    centre: np.ndarray  # roughly the mean
    sample: RowSet  # uniformly random, by ascending number
    ends: RowSet  # a row at each end of each column, for as many columns as there is room
    outer: RowSet  # far from the centre
    most_outer: int

    @property
    def is_whole(self) -> bool:
        """Whether the sample is every valid row."""
        return len(self.sample) == self.count

    def notable(self) -> RowSet:
        """All the rows that the survey holds, by ascending number."""
        return joined(self.sample, self.ends, self.outer).in_order()

    def saved(self) -> dict[str, Any]:
        """The entries for a checkpoint."""
        rows = self.sample.saved("sample") | self.ends.saved("ends") | self.outer.saved("outer")
        return {"count": self.count, "ranges": self.ranges, "centre": self.centre, "most_outer": self.most_outer} | rows

    @classmethod
    def restored(cls, state: Mapping[str, Any]) -> "Survey":
        """The inverse of `saved`."""
        sample, ends, outer = (RowSet.restored(state, name) for name in ("sample", "ends", "outer"))
        return cls(state["count"], state["ranges"], state["centre"], sample, ends, outer, state["most_outer"])


@dataclass(frozen=True)
class _Plan:
    share: float
    most_outer: int
    seed: int


def take_survey(
    scan: Scan,
    *,
    seed: int = 0,
    whole_values: int = WHOLE_VALUES,
    resume: Mapping[str, Any] | None = None,
    offer: Callable[[Callable[[], dict[str, Any]]], None] | None = None,
) -> Survey:
    """Read the source once. `offer` is given the means to snapshot the state after each wave; `resume` takes one."""
    n_rows, dims, room = scan.source.n_rows, scan.source.n_columns, rows_that_fit(scan)
    if resume:
        survey, done = Survey.restored(resume), resume["surveyed"]
        plan = _Plan(resume["share"], survey.most_outer, seed)
    elif n_rows * dims <= whole_values and n_rows <= room:
        survey, done, plan = None, 0, _Plan(1.0, 0, seed)
    else:
        wanted = min(max(n_rows * _SAMPLE_SHARE, _LEAST_SAMPLE), _MOST_SAMPLE, _MOST_SAMPLE_VALUES / dims, room / 4)
        outer = max(2, min(_OUTER_PER_COLUMN * dims, _MOST_OUTER_VALUES // dims, room // 16))
        survey, done, plan = None, 0, _Plan(min(1.0, wanted / n_rows), outer, seed)

    def snapshot() -> dict[str, Any]:
        assert survey is not None
        return survey.saved() | {"surveyed": done, "share": plan.share}

    for parts in scan.waves("survey", done=done):
        found = scan.run(_survey_block, plan, _combine, parts)
        survey, done = found if survey is None else _combine(survey, found), done + len(parts)
        if offer:
            offer(snapshot)
    assert survey is not None
    return survey


def _survey_block(block: Block, plan: _Plan) -> Survey:
    count, dims = block.values.shape
    none = RowSet.of(block, np.empty(0, np.int64))
    if not count:
        return Survey(0, np.zeros((2, dims)), np.zeros(dims), none, none, none, plan.most_outer)
    floats = as_floats(block.values)
    ranges = column_ranges(floats)
    if plan.share == 1.0:
        everything = RowSet(block.row_numbers(np.arange(count)), block.values)
        return Survey(count, ranges, np.zeros(dims), everything, none, none, plan.most_outer)
    random = np.random.default_rng([plan.seed, block.part])
    size = min(count, int(plan.share * count + random.random()))
    sample = np.sort(random.choice(count, size, replace=False, shuffle=False))
    ends = rows_at_ends(floats, ranges).T.ravel()[: plan.most_outer // 2 * 2]
    outer, centre = outermost(floats, plan.most_outer)
    return Survey(
        count,
        ranges,
        centre,
        RowSet.of(block, sample),
        RowSet.of(block, ends),
        RowSet.of(block, outer),
        plan.most_outer,
    )


def _combine(a: Survey, b: Survey) -> Survey:
    if not (a.count and b.count):
        return a if a.count else b
    count = a.count + b.count
    ranges = np.array([np.minimum(a.ranges[0], b.ranges[0]), np.maximum(a.ranges[1], b.ranges[1])])
    centre = a.centre * (a.count / count) + b.centre * (b.count / count)
    beaten = (ranges != a.ranges).T.ravel()[: len(a.ends)]
    ends = (a.ends + b.ends)[np.arange(len(a.ends)) + len(a.ends) * beaten]
    outer = a.outer + b.outer
    if len(outer) > a.most_outer:
        with np.errstate(all="ignore"):
            scale = np.nan_to_num(1.0 / (ranges[1] - ranges[0]), posinf=0.0)
        outer = outer[outermost_rows(as_floats(outer.values), centre, scale, a.most_outer)]
    return Survey(count, ranges, centre, a.sample + b.sample, ends, outer, a.most_outer)
