"""`hullreduce.reduce`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from hullreduce.pipeline.checkpoint import job_settings, open_checkpoint
from hullreduce.pipeline.reducing import reduce_scan
from hullreduce.pipeline.session import open_scan
from hullreduce.pipeline.settings import Settings
from hullreduce.results.reduction import Reduction
from hullreduce.scan.progress import Listener


def reduce(
    points: Any,
    *,
    columns: Sequence[str | int] | None = None,
    tolerance: float = 0.0,
    relative: bool = False,
    gamma: float | None = None,
    max_vertices: int | None = None,
    method: str = "avta+",
    seed: int = 0,
    client: Any = None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    checkpoint: Any = None,
    invalid_rows: str = "error",
    missing_chunks: str = "error",
    progress: bool | Listener | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Reduction:
    """Shrink a point set to the vertices of its convex hull, or to a few of them with a proven error.

    By default the result is exact: every vertex and nothing else, and of equal rows the first. In every mode each
    kept row is a vertex of the whole input.

    Parameters
    ----------
    points : array, data frame, path or URL
        One point a row. `open_points` takes further options for reading.
    columns : sequence of str or int, optional
        The columns to use, by name or by number from 0.
    tolerance : float
        Keep only enough vertices for every row to lie within this Euclidean distance of their hull.
    relative : bool
        Measure `tolerance` and the error bound after each column is divided by its range.
    gamma : float, optional
        The paper's name for ``tolerance=gamma / 2``. A gamma-robust input comes back exact.
    max_vertices : int, optional
        Keep at most this many, chosen to make the error small. With a tolerance too, it is an error to need more.
    method : {"avta+", "avta"}
        Whether the exact mode's oracle works on the unit sphere around each query. Both give the same rows.
    seed : int
        For the sample and for breaking ties.
    client : distributed.Client, cluster, address or False, optional
        Where the scans run. The default is the active client if there is one, and otherwise dask's threads.
    workers : int, optional
        The number of local threads. The default is all cores.
    memory_limit : int or str, optional
        For this whole process, in bytes or as ``"2GB"``. The default respects cgroup and Slurm limits.
    checkpoint : path or URL, optional
        A folder in which to save progress. The same call resumes from it.
    invalid_rows : {"error", "skip"}
        What to do about rows with NaN or infinity. Skipping keeps the row numbers.
    missing_chunks : {"error", "fill", "skip"}
        What to do about rows in absent zarr chunks.
    progress : bool or callable, optional
        Show progress on standard error, or call a function with each event (`phase`, `done`, `total`).
    storage_options : mapping, optional
        fsspec's options for the URLs in `points` and `checkpoint`.

    Returns
    -------
    Reduction

    Raises
    ------
    InputError
        For bad data or settings, and when the vertices outgrow the memory limit.
    RetryableError
        For a fault of a disk, an object store or a cluster.

    Examples
    --------
    >>> import hullreduce as hr
    >>> square = [[0, 0], [2, 0], [1, 1], [2, 2], [1, 0], [0, 2], [2, 2]]
    >>> hr.reduce(square).indices
    array([0, 1, 3, 5])
    >>> round(hr.reduce(square, max_vertices=3).error_bound, 6)
    1.414214
    """
    settings = Settings.of(
        tolerance=tolerance, relative=relative, gamma=gamma, max_vertices=max_vertices, method=method, seed=seed
    )
    with (
        open_scan(
            points,
            columns=columns,
            client=client,
            workers=workers,
            memory_limit=memory_limit,
            invalid_rows=invalid_rows,
            missing_chunks=missing_chunks,
            progress=progress,
            storage_options=storage_options,
        ) as scan,
        open_checkpoint(checkpoint, scan, asdict(settings), storage_options) as saver,
    ):
        result = reduce_scan(scan, settings, saver)
        result.report["settings"] = job_settings(scan, asdict(settings))
    return result
