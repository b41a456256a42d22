"""What an exact reduction will keep and cost, from small reductions of the survey's rows.

Take the figures as orders of magnitude: a sample cannot show the tails that it has missed.
"""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hullreduce.geometry.avta import Method, find_vertices
from hullreduce.geometry.frame import outermost
from hullreduce.geometry.scaling import Scaling
from hullreduce.geometry.screens import CORNERS_PER_RANK
from hullreduce.geometry.sieve import Sieve
from hullreduce.pipeline.room import bytes_a_row, vertices_that_fit
from hullreduce.pipeline.survey import Survey
from hullreduce.scan.plan import FOOTPRINT
from hullreduce.scan.resources import format_size
from hullreduce.scan.scan import Scan

# An exact result that keeps this share of so many rows or more is worth a warning.
LARGE_SHARE, MANY_ROWS = 0.2, 2000
ADVICE = (
    "A tolerance or a budget keeps far fewer, with a proven error: try --tolerance 0.01 --relative, or --max-vertices."
)
# The larger trial has this many rows over the squared dimension, within these counts: a fraction of a second.
_TRIAL_WORK, _LEAST_TRIAL, _MOST_TRIAL = 600_000, 128, 4096
_TRIAL_RATIO = 4
# The driver's time grows as this power of the vertex count: each is tested against a part of the others.
_GROWTH_POWER = 1.5


@dataclass(frozen=True)
class Forecast:
    """Estimates for an exact reduction of `rows` rows."""

    rows: int
    vertices: int
    seconds: float
    memory: int  # bytes, for the driver's process, less the blocks in flight
    fits: bool  # whether that is within the memory limit

    def __str__(self) -> str:
        seconds = self.seconds
        duration = f"{seconds:.2g} s" if seconds < 90 else f"{seconds / 60:.0f} min"
        duration = duration if seconds < 5400 else f"{seconds / 3600:,.1f} h"
        return f"about {self.vertices:,} vertices, {duration} and {format_size(self.memory)} of memory"

    def warnings(self) -> list[str]:
        """What the user should hear before waiting for the run."""
        found = []
        if is_large_share(self.vertices, self.rows):
            share = self.vertices / self.rows
            found.append(f"An exact reduction will keep a large share of the rows, about {share:.0%}. {ADVICE}")
        if not self.fits:
            found.append(f"The working set is likely to outgrow the memory limit. Raise --memory-limit. {ADVICE}")
        return found


def is_large_share(vertices: int, rows: int) -> bool:
    """Whether so many vertices make an exact reduction of little use."""
    return rows >= MANY_ROWS and vertices >= LARGE_SHARE * rows


class _Trial(NamedTuple):
    vertices: np.ndarray
    sampled: int  # how many of them are random rows, not outermost ones
    seconds: float


def forecast(scan: Scan, survey: Survey, scaling: Scaling, *, rows: int, read_seconds: float) -> Forecast:
    """The forecast for `rows` rows like those surveyed, which take `read_seconds` to read once."""
    dims, sample = scan.source.n_columns, survey.sample
    outer = survey.ends + survey.outer
    if survey.is_whole:
        outer = sample[outermost(sample.values, CORNERS_PER_RANK * dims)[0][:_MOST_TRIAL]]
    outer = outer.in_order()
    size = min(max(_TRIAL_WORK // dims**2, _LEAST_TRIAL), _MOST_TRIAL)
    others = np.flatnonzero(~np.isin(sample.numbers, outer.numbers))
    others = sample.values[np.random.default_rng(0).permutation(others)[: 2 * size]]
    size = min(size, len(others))

    def trial(count: int) -> _Trial:
        values = np.concatenate([outer.values, others[:count]])
        began = time.perf_counter()
        found = find_vertices(values, scaling, Method(), threads=scan.threads)
        sampled = np.count_nonzero(found.positions >= len(outer))
        return _Trial(values[found.positions], int(sampled), time.perf_counter() - began)

    small, large = trial(size // _TRIAL_RATIO), trial(size)
    vertices = len(large.vertices) - large.sampled + _extrapolate(small.sampled, large.sampled, size, rows - len(outer))
    vertices = min(rows, vertices)
    # Rows that the screens pass cost little beside their reading. The others cost about what those of the trial did.
    unproven = 1.0
    if len(spare := others[size:]):
        screens = Sieve.of(large.vertices, spare, scaling, Method(), min(rows, 50 * _MOST_TRIAL)).screens
        unproven = len(screens.unproven(spare).positions) / len(spare) * min(1.0, (size / rows) ** (1 / dims))
    a_row = large.seconds * scan.threads / (len(outer) + size)
    seconds = 2 * read_seconds + rows * unproven * a_row / scan.slots
    seconds += large.seconds * (vertices / len(large.vertices)) ** _GROWTH_POWER
    memory = FOOTPRINT + 2 * vertices * bytes_a_row(dims)
    return Forecast(rows, vertices, seconds, memory, survey.is_whole or vertices <= vertices_that_fit(scan))


def _extrapolate(fewer: int, more: int, size: int, rows: int) -> int:
    """The vertices among `rows` rows, from the counts among `size` random ones and among a part of those.

    The count grows as a power of the rows while nearly all are vertices, and as a power of their logarithm when few
    are. So the exponent seen in the trials decays, the faster the smaller the share has become.
    """
    if not more or rows <= size:
        return more
    exponent = min(1.0, max(0.0, math.log((more + 10) / (fewer + 10)) / math.log(_TRIAL_RATIO)))
    exponent = 1.0 if more == size else exponent
    logs = np.linspace(math.log(size), math.log(rows), 33)
    count = float(more)
    for here in logs[:-1]:
        step = logs[1] - logs[0]
        count *= math.exp(exponent * step)
        exponent *= (here / (here + step)) ** (1 - min(1.0, count / math.exp(here + step)))
    return round(count)
