"""Passes over a source: one block function a part, folded into one result."""

import functools
import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import dask.threaded

from hullreduce.scan.block import make_block
from hullreduce.storage.source import Source
from hullreduce.version import __version__

T = TypeVar("T")

# A part this large hides the cost of a task, and still fits the processor's last cache.
PART_BYTES = 8 << 20
# Waves grow until they last this long: the wait at the end of each is then small, and so is the work a fault loses.
WAVE_SECONDS = 2.0

log = logging.getLogger("hullreduce")


@dataclass(frozen=True)
class Progress:
    """How far a phase has come."""

    phase: str
    done: int
    total: int


class Scan:
    """An open source, cut into parts, and the means to run block functions on them.

    A block function is a module-level `function(block, state)` without side effects. `combine(a, b)` joins two of
    its results, and must be associative; `a` always comes from the earlier of the parts as they were listed.
    """

    def __init__(
        self,
        source: Source,
        *,
        threads: int,
        memory: int,
        skip_invalid: bool,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self.source = source
        self.threads = threads  # for the driver's own work
        self.memory = memory  # the bytes that the driver's own arrays may take, beside the blocks in flight
        chunks = max(1, min(PART_BYTES, memory // 8) // (8 * source.n_columns * source.chunk_rows))
        self.part_rows = chunks * source.chunk_rows
        self.n_parts = -(-source.n_rows // self.part_rows)
        self.warnings: list[str] = []
        self._skip_invalid = skip_invalid
        self._progress = progress
        self._rows_read = 0
        self._seconds: dict[str, float] = {}
        for warning in source.warnings:
            self.warn(warning)

    @property
    def slots(self) -> int:
        """How many block functions can run at once, just now."""
        return self.threads

    def fold(self, phase: str, function: Callable[..., T], state: Any, combine: Callable[[T, T], T]) -> T:
        """One whole pass."""
        return functools.reduce(combine, (self.run(function, state, combine, parts) for parts in self.waves(phase)))

    def waves(
        self, phase: str, parts: Sequence[int] | None = None, *, done: int = 0, largest: int | None = None
    ) -> Iterator[Sequence[int]]:
        """Cut `parts[done:]` into waves for `run`. Between two waves the driver may change or save its state."""
        parts = range(self.n_parts) if parts is None else parts
        size = self.slots
        with self.phase(phase):
            while done < len(parts):
                self.advance(phase, done, len(parts))
                wave = parts[done : done + min(size, largest or size)]
                began = time.perf_counter()
                yield wave
                done += len(wave)
                if time.perf_counter() - began < WAVE_SECONDS:
                    size *= 2
            self.advance(phase, done, len(parts))

    def run(
        self,
        function: Callable[..., T],
        state: Any,
        combine: Callable[[T, T], T],
        parts: Sequence[int],
        extras: Mapping[int, Any] | None = None,
    ) -> T:
        """One graph over `parts`. With `extras`, the call is `function(block, state, extras.get(part))`.

        A `state` travels to each worker once, for as long as the same object is passed: never change it in place.
        """

        def task(part: int) -> T:
            start = part * self.part_rows
            rows = self.source.read(start, min(start + self.part_rows, self.source.n_rows))
            block = make_block(self.source, part, start, rows, skip_invalid=self._skip_invalid)
            return function(block, state) if extras is None else function(block, state, extras.get(part))

        self._rows_read += sum(min(self.part_rows, self.source.n_rows - part * self.part_rows) for part in parts)
        if len(parts) == 1:
            return task(parts[0])
        graph: dict[Any, Any] = {f"part-{part}": (functools.partial(task, part),) for part in parts}
        return functools.reduce(combine, dask.threaded.get(graph, list(graph), num_workers=self.threads))

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Count the time inside towards a phase of the report."""
        began = time.perf_counter()
        try:
            yield
        finally:
            self._seconds[name] = self._seconds.get(name, 0.0) + time.perf_counter() - began

    def advance(self, phase: str, done: int, total: int) -> None:
        """Report progress. Long work on the driver calls this often, since it is also where a run can be stopped."""
        if self._progress:
            self._progress(Progress(phase, done, total))

    def warn(self, message: str) -> None:
        """Log a warning at once, and keep it for the report."""
        if message not in self.warnings:
            self.warnings.append(message)
            log.warning(message)

    def report(self) -> dict[str, Any]:
        """What the run has cost so far, ready for JSON."""
        source = self.source
        return {
            "source": source.label,
            "rows": source.n_rows,
            "dims": source.n_columns,
            "passes": -(-self._rows_read // source.n_rows),
            "bytes_read": self._rows_read * source.n_columns * source.dtype.itemsize,
            "seconds": dict(self._seconds),
            "warnings": list(self.warnings),
            "versions": {"hullreduce": __version__},
        }
