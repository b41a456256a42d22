"""Solves a linear system whose vectors may be more than fit in memory."""

import functools
from typing import Any, NamedTuple

import numpy as np

from hullreduce.errors import InputError
from hullreduce.geometry.leaders import Leaders, join_leaders
from hullreduce.geometry.systems import Equations, Inequalities, Outcome
from hullreduce.geometry.triangle import lengths
from hullreduce.pipeline.judging import MOST_PASSES, whole_values
from hullreduce.pipeline.probes import read_all
from hullreduce.pipeline.rows import RowSet
from hullreduce.scan.block import Block
from hullreduce.scan.plan import FOOTPRINT
from hullreduce.scan.resources import format_size
from hullreduce.scan.scan import Scan
from hullreduce.storage.source import Source

# Copies of the working set that a solve holds at its peak: the scaled ones, the oracle's and the check's.
_COPIES = 10
# A sample, and what each later pass brings: a few thousand vectors, and many times what an answer can rest on.
_BROUGHT, _BROUGHT_PER_COLUMN = 4096, 8


class _Request(NamedTuple):
    """What a pass looks for: every `step`-th vector, or else the `keep` that break `answer` worst."""

    step: int
    keep: int
    system: Equations | Inequalities | None = None
    answer: Outcome = Outcome()


class Search:
    """Solves on a working set of vectors, and grows it by those that break the answer, until none does."""

    def __init__(self, scan: Scan, rhs: Source | None) -> None:
        self.scan, self.rhs = scan, rhs
        count, dims = scan.source.n_rows, scan.source.n_columns + (rhs is not None)
        self.room = scan.memory // (8 * _COPIES * dims)
        if self.room < (least := min(count, 3 * dims)):
            needed = format_size(2 * 8 * _COPIES * dims * least + FOOTPRINT)
            raise InputError(
                f"{scan.source.label} is {count:,} x {scan.source.n_columns:,}, and its short side must fit in memory "
                f"as a dense square. Raise --memory-limit (memory_limit) to {needed}."
            )
        self.keep = min(max(_BROUGHT, _BROUGHT_PER_COLUMN * dims), self.room // 3)
        self.whole = count <= self.room and count * dims <= whole_values(dims)
        self.rows = self._pass(
            "read", _Request(1, count) if self.whole else _Request(-(-count // self.keep), self.keep)
        )

    def settle(self, system: Equations | Inequalities) -> Outcome:
        """An answer that holds for the whole system, its support given as row numbers of the source."""
        for _ in range(MOST_PASSES):
            with self.scan.phase("oracle"), np.errstate(all="ignore"):  # an overflow fails its check
                found = system.solve(self.rows.values, thorough=not self.whole)
            if found.direction is None or self.whole:
                return Outcome(self.rows.numbers[found.support], found.weights, found.direction)
            fresh = self._pass("pivots", _Request(0, self.keep, system, found))
            if not len(fresh):
                return Outcome(direction=found.direction)
            crowded = len(self.rows) + len(fresh) > self.room
            self.rows = ((self.rows[found.support] if crowded else self.rows) + fresh).in_order()
        return Outcome()

    def _pass(self, phase: str, request: _Request) -> RowSet:
        scan, join = self.scan, functools.partial(join_leaders, keep=request.keep)
        waves = (scan.run(_offer, request, join, parts, self._rhs_of(parts)) for parts in scan.waves(phase))
        found = functools.reduce(join, waves)
        return RowSet(found.rows, found.values)

    def _rhs_of(self, parts: Any) -> dict[int, np.ndarray] | None:
        """`b` is read by the driver, a wave at a time, so that it may be stored in any way beside `A`."""
        if self.rhs is None:
            return None
        size, first = self.scan.part_rows, parts[0]
        values = read_all(self.rhs, first * size, (parts[-1] + 1) * size)[:, 0]
        return {part: values[(part - first) * size :][:size] for part in parts}


def _offer(block: Block, request: _Request, rhs: np.ndarray | None = None) -> Leaders:
    vectors = block.values.astype(np.float64, copy=False)
    if rhs is not None:
        vectors = np.column_stack([vectors, rhs if block.offsets is None else rhs[block.offsets]])
    if request.system is None:
        chosen = np.arange(0, len(vectors), request.step)
        scores = np.zeros(len(chosen))
    else:
        assert request.answer.direction is not None and request.answer.scales is not None
        with np.errstate(all="ignore"):
            excess = request.system.excess(vectors, request.answer.direction)
            chosen = np.flatnonzero(~(excess <= 0))
            scores = np.nan_to_num(excess[chosen] / lengths(vectors[chosen] * request.answer.scales), nan=np.inf)
        worst = np.argpartition(-scores, request.keep)[: request.keep] if len(scores) > request.keep else slice(None)
        chosen, scores = chosen[worst], scores[worst]
    return Leaders(np.zeros(len(chosen), np.int64), scores, block.row_numbers(chosen), vectors[chosen])
