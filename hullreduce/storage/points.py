"""Writes a set of points as one zarr array: the output of `generate` and `ingest`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np

from hullreduce.errors import InputError
from hullreduce.storage.chunked.writing import ArrayWriter, encode_json
from hullreduce.storage.outputs import WRITER, Options, folder_writer
from hullreduce.storage.uploading import MARKER

KIND = "points"
FORMAT_VERSION = 1
# zstd's binding counts a chunk's bytes in 31 bits.
_LARGEST_CHUNK = 1 << 30


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """`value`, if it is a whole number of at least `least`. A float such as 1e9 will do."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not least <= int(value) < 2**63:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


@contextmanager
def points_writer(
    path: Any,
    *,
    dtype: np.dtype,
    dims: int,
    chunk_rows: int | None,
    attributes: dict[str, Any],
    overwrite: bool,
    inputs: Iterable[Any] = (),
    storage_options: Options,
) -> Iterator[ArrayWriter]:
    """An array that appears at `path` when the block ends without an error, with `attributes` as they are then."""
    if chunk_rows and chunk_rows * dims * dtype.itemsize > _LARGEST_CHUNK:
        raise InputError(f"Chunks of {chunk_rows:,} rows would exceed 1 GiB. Lower --chunk-rows (chunk_rows=).")
    with folder_writer(
        path, kind=KIND, spare_copy=False, overwrite=overwrite, inputs=inputs, storage_options=storage_options
    ) as draft:
        array = ArrayWriter(draft, dtype, (dims,), chunk_rows)
        yield array
        header = {"written_by": WRITER, "kind": KIND, "format_version": FORMAT_VERSION}
        (draft / MARKER).write(encode_json(array.finish(("point", "column"), header | attributes)))
