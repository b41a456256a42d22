"""A dask array as a source. Each chunk's own small graph is run inside the task that scans it.

So no chunk has a key on a cluster: none is moved between workers, and none can be stale from an earlier job.
"""

import functools
import hashlib
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from dask.local import get_sync
from dask.optimization import cull

from hullreduce.errors import InputError
from hullreduce.storage.source import Rows, Source, changed, join_rows

Graph = dict[Any, Any]


def _same(value: Any) -> Any:
    return value


def constant(value: Any) -> tuple[Any]:
    """A task that gives `value`, which dask would otherwise search for keys and tasks."""
    return (functools.partial(_same, value),)


class DaskSource(Source):
    """Chunks of whole rows, each a key of `graph`. `held` has the futures of the keys that are on a cluster."""

    def __init__(
        self, graph: Graph, held: Graph, keys: Sequence[Any], lengths: Sequence[int], width: int, dtype: np.dtype
    ) -> None:
        self.graph, self.held, self.n_columns, self.dtype = graph, held, width, dtype
        starts = list(itertools.accumulate(lengths, initial=0))
        self.keys = {start: key for start, key, length in zip(starts, keys, lengths, strict=False) if length}
        self.n_rows, self.chunk_rows = starts[-1], max(*lengths, 2)
        self.chunk_bytes = max(lengths) * width * dtype.itemsize
        self.edges = np.array([*self.keys, self.n_rows])
        self.picked: list[int] | slice = slice(None)
        self.width = width
        self.name = ""

    @property
    def client(self) -> Any:
        """The client of the cluster that holds some of the array, if one does."""
        return next((future.client for future in self.held.values()), None)

    def _chunks(self, start: int, stop: int) -> list[tuple[int, int]]:
        edges = self.edges[self.edges.searchsorted(start, "right") - 1 : self.edges.searchsorted(stop) + 1]
        return list(itertools.pairwise(edges.tolist()))

    def read(self, start: int, stop: int) -> Rows:
        chunks = self._chunks(start, min(stop, self.n_rows))
        pieces = [self._compute(first, last)[max(start - first, 0) : stop - first] for first, last in chunks]
        return join_rows([Rows(values) for values in pieces or [np.empty((0, self.n_columns), self.dtype)]])

    def _compute(self, first: int, last: int) -> np.ndarray:
        graph, _ = cull(self.graph, [self.keys[first]])
        graph |= {key: constant(self.held[key].result()) for key in graph if key in self.held}
        values = get_sync(graph, self.keys[first], callbacks=())
        if np.shape(values) != (last - first, self.width):
            raise InputError(
                f"The chunk at row {first} of {self.label} has shape {np.shape(values)}, not the "
                f"{last - first, self.width} that was declared or first seen. Mend the `chunks` of the dask array, "
                "and make sure that it computes the same rows each time."
            )
        values = np.asanyarray(values)[:, self.picked].astype(self.dtype, copy=False)
        return np.asarray(values.filled(np.nan) if np.ma.is_masked(values) else values)

    def take_columns(self, picked: list[int]) -> Source:
        names = self.columns and tuple(self.columns[column] for column in picked)
        own = np.arange(self.width)[self.picked][picked].tolist()
        return changed(self, picked=own, n_columns=len(picked), columns=names)

    def fingerprint(self) -> Any:
        """A name from `from_zarr` and the like stays when the data changes, so three chunks are hashed too."""
        chunks, digest = self._chunks(0, self.n_rows), hashlib.sha256()
        for chunk in sorted({chunks[0], chunks[len(chunks) // 2], chunks[-1]}):
            digest.update(np.ascontiguousarray(self._compute(*chunk), np.float64).data)
        return {"name": self.name, "columns": str(self.picked), "chunks": digest.hexdigest()}

    def excerpt(self, ranges: Iterable[tuple[int, int]]) -> tuple[Source, list[Any]]:
        """A source that can read just these rows and pickles small, and the futures to pass to its `holding`."""
        chunks = {chunk for start, stop in ranges for chunk in self._chunks(start, stop)}
        keys = {first: self.keys[first] for first, _ in chunks}
        graph, _ = cull(self.graph, list(keys.values()))
        held = [key for key in graph if key in self.held]
        own = changed(self, graph=graph, keys=keys, edges=np.unique(list(chunks)), held=dict.fromkeys(held))
        return own, [self.held[key] for key in held]

    def holding(self, values: Sequence[Any]) -> Source:
        """An excerpt, on a worker, with the values of its futures."""
        return changed(self, graph=self.graph | dict(zip(self.held, map(constant, values), strict=True)), held={})
