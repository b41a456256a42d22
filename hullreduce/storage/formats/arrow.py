"""Arrow's types and columns in NumPy's terms, for Parquet files and Arrow tables alike."""

import json
from collections.abc import Collection
from typing import Any

import numpy as np

from hullreduce.storage.formats.fields import Field


def arrow_fields(schema: Any, gapped: Collection[str]) -> list[Field]:
    """The fields of a schema. Those named in `gapped` may have missing cells."""
    index = json.loads((schema.metadata or {}).get(b"pandas", "{}")).get("index_columns", [])
    return [Field(field.name, _dtype(field.type, field.name in gapped), field.name in index) for field in schema]


def _dtype(kind: Any, has_gaps: bool) -> np.dtype | None:
    from pyarrow import types

    if types.is_floating(kind):
        return np.dtype(f"f{kind.bit_width // 8}")
    if types.is_decimal(kind) or (has_gaps and types.is_integer(kind)):
        return np.dtype(np.float64)
    if types.is_integer(kind):
        return np.dtype(f"{'i' if types.is_signed_integer(kind) else 'u'}{kind.bit_width // 8}")
    return np.dtype(bool) if types.is_boolean(kind) and not has_gaps else None


def arrow_values(column: Any) -> np.ndarray:
    """A column of numbers, with its missing cells as NaN or masked."""
    import pyarrow as pa

    if pa.types.is_decimal(column.type):
        # Arrow's direct cast is not correctly rounded; its parser of text is.
        column = column.cast(pa.string()).cast(pa.float64())
    if column.null_count and pa.types.is_integer(column.type):
        return np.ma.masked_array(np.asarray(column.fill_null(0)), np.asarray(column.is_null()))
    return np.asarray(column)
