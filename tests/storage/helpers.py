import collections

import numpy as np
import zarr
from zarr.storage import WrapperStore


def cloud(rows=103, dims=5, dtype="f8", seed=0):
    """No value is zero, so no chunk is left out for being all fill."""
    return np.random.default_rng(seed).uniform(1, 100, (rows, dims)).astype(dtype)


def write_store(path, values, **options):
    array = zarr.create_array(path, shape=values.shape, dtype=values.dtype, **options)
    array[...] = values
    return array


def read_all(source, step=None):
    step = step or source.n_rows
    reads = [source.read(start, min(start + step, source.n_rows)) for start in range(0, source.n_rows, step)]
    assert all(rows.values.dtype == source.dtype and source.dtype.isnative for rows in reads)
    return np.concatenate([rows.values for rows in reads])


def tree(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class Watched(WrapperStore):
    """Counts the reads of each chunk, and fails the first `failures` of them."""

    def __init__(self, store, failures=0):
        super().__init__(store)
        self.reads, self.failures = collections.Counter(), failures

    async def get(self, key, prototype, byte_range=None):
        if key.startswith("c/"):
            self.reads[key] += 1
            if self.reads[key] <= self.failures:
                raise ConnectionResetError("the line dropped")
        return await self._store.get(key, prototype, byte_range)
