"""Turns a dask array into a source: whole rows in each chunk, known lengths, and shared work done once."""

import math
import sys
from collections.abc import Sequence
from typing import Any

import dask.array as da
import dask.threaded
import numpy as np
from dask.core import flatten
from dask.optimization import cull

from hullreduce.errors import InputError
from hullreduce.scan.connect import no_workers, patience
from hullreduce.scan.lazy import DaskSource, Graph, constant
from hullreduce.storage.arrays import BAND_BYTES, real_dtype
from hullreduce.storage.columns import Columns
from hullreduce.storage.formats.frames import plan_frame
from hullreduce.storage.layout import make_layout
from hullreduce.storage.opening import open_source
from hullreduce.storage.source import Source


def open_lazy(points: Any, client: Any, threads: int, options: dict[str, Any]) -> Source:
    """Open a dask array or frame, or an xarray object over dask. `options` are the keywords of `open_source`."""
    if isinstance(points, da.Array):
        return _open_array(points, client, threads, **options)
    if type(points).__module__.startswith("dask.dataframe."):
        return _open_frame(points.to_frame() if points.ndim == 1 else points, client, threads, **options)
    if type(points).__module__.startswith("xarray."):
        return _on_workers(open_source(points, **options), client, threads)
    raise InputError(f"points is a dask {type(points).__name__}. Pass a dask array or data frame, or compute() it.")


def _open_array(
    points: Any, client: Any, threads: int, *, feature_axis: Any = None, transpose: bool = False, **options: Any
) -> Source:
    if (stored := _stored_array(points)) is not None:
        return open_source(stored, feature_axis=feature_axis, transpose=transpose, **options)
    label = "the dask array"
    known = [1 if math.isnan(size) else size for size in points.shape]
    layout = make_layout(known, feature_axis, transpose, None, label)
    source = _open_rows(_as_rows(points, layout.axis, label), label, client, threads)
    source.grid = layout.grid if len(layout.grid) > 1 else None
    return open_source(source, **options)


def _open_frame(frame: Any, client: Any, threads: int, *, columns: Columns = None, **options: Any) -> Source:
    label = "the dask data frame"
    plan = plan_frame(frame._meta, columns, label)
    width = len(plan.selection.positions)
    source = _open_rows(
        frame.map_partitions(plan.values, meta=np.empty((0, width), plan.dtype)), label, client, threads
    )
    source.columns, source.warnings = plan.names, plan.warnings
    return open_source(source, **options)


def _on_workers(opened: Any, client: Any, threads: int) -> Source:
    """The same rows as an xarray source that the driver would read. One of several variables is left as it is."""
    array = getattr(getattr(getattr(opened, "array", None), "variable", None), "data", None)
    if not isinstance(array, da.Array):
        return opened
    rows = _as_rows(array, opened.layout.axis, opened.label)
    if opened.packing:
        rows = rows.map_blocks(opened.packing.unpack, meta=np.empty((0, 0), opened.dtype))
    source = _open_rows(rows, opened.label, client, threads).take_columns(list(opened.picked))
    source.columns, source.grid = opened.columns, opened.grid
    return source


def _stored_array(array: Any) -> Any:
    """The zarr array behind a plain `from_zarr`, or None. Read directly, its absent chunks can be noticed."""
    layers = getattr(array.dask, "layers", {})
    if len(layers) == 2 and (layer := layers.get(f"original-{array.name}")):
        (node,) = layer.values()
        stored = getattr(node, "value", node)
        if type(stored).__module__.startswith("zarr.") and (stored.shape, stored.dtype) == (array.shape, array.dtype):
            return stored
    return None


def _as_rows(array: Any, axis: int | None, label: str) -> Any:
    """The array with its feature axis last and in one chunk, and its other axes as one."""
    array = array[..., None] if axis is None else da.moveaxis(array, axis, -1)
    if any(map(math.isnan, array.shape if array.ndim > 2 else array.shape[1:])):
        raise InputError(f"{label} has an axis of unknown length. Call its compute_chunk_sizes() first.")
    if max(array.numblocks[1:]) > 1:
        band = max(array.chunks[0]) * math.prod(array.shape[1:]) * array.dtype.itemsize
        chunks = dict.fromkeys(range(1, array.ndim), -1) | ({0: "auto"} if band > BAND_BYTES else {})
        array = array.rechunk(chunks, method="tasks")
    return array.reshape(-1, array.shape[-1]) if array.ndim > 2 else array


def _open_rows(array: Any, label: str, client: Any, threads: int) -> DaskSource:
    """The source of a 2-d dask array that has whole rows in each chunk."""
    dtype = real_dtype(array.dtype, label)
    if np.ma.isMaskedArray(array._meta) and dtype.kind != "f":
        dtype = np.dtype(np.float64)  # a masked cell reads as NaN
    graph, held = _graph(array)
    client = next((future.client for future in held.values()), client)
    if client is not None and any(str(key).startswith("shuffle-barrier") for key in graph):
        graph, held = _graph(array := client.persist(array))  # a shuffle between workers cannot run inside one task
    keys = list(flatten(array.__dask_keys__()))
    if shared := _shared_keys(graph, keys):
        values = _compute(graph, held, shared, client, threads)
        held |= dict(zip(shared, values, strict=True)) if client else {}
        graph |= {key: constant(None if client else value) for key, value in zip(shared, values, strict=True)}
    lengths = array.chunks[0]
    if math.isnan(array.shape[0]):
        counts = {("hullreduce-length", *key): (len, key) for key in keys}
        lengths = _compute(graph | counts, held, list(counts), client, threads)
        lengths = client.gather(lengths) if client else lengths
    if not sum(lengths):
        raise InputError(f"{label} has no rows.")
    source = DaskSource(graph, held, keys, lengths, array.shape[1], dtype)
    source.label, source.name = label, array.name
    return source


def _graph(array: Any) -> tuple[Graph, Graph]:
    """The whole graph, with a stand-in for each key that is on a cluster, and the futures of those keys."""
    held = {}
    if "distributed" in sys.modules:
        from distributed import futures_of

        held = {future.key: future for future in futures_of(array)}
    return dict(array.__dask_graph__()) | dict.fromkeys(held, constant(None)), held


def _shared_keys(graph: Graph, keys: list[Any]) -> list[Any]:
    """Results that the chunks have in common, as with `x - x.mean()`. Each chunk would compute them again."""
    if len(keys) < 2:
        return []
    _, first = cull(graph, [keys[0]])
    _, last = cull(graph, [keys[-1]])
    common = first.keys() & last.keys()
    needed = {key for needs in (first, last) for user in needs.keys() - common for key in needs[user]}
    return [key for key in needed & common if first[key]]


def _compute(graph: Graph, held: Graph, keys: list[Any], client: Any, threads: int) -> Sequence[Any]:
    """Values on threads, and futures on a cluster."""
    graph, _ = cull(graph, keys)
    if client is None:
        return dask.threaded.get(graph, keys, num_workers=threads)
    futures = client.get(graph | {key: held[key] for key in graph if key in held}, keys, sync=False)
    try:
        client.wait_for_workers(1, timeout=patience())
    except TimeoutError:
        raise no_workers() from None
    return futures
