"""LiDAR tiles in the LAS and LAZ formats."""

import numpy as np

from hullreduce.errors import InputError
from hullreduce.extras import require
from hullreduce.storage.columns import Columns
from hullreduce.storage.formats.fields import Field, select_fields
from hullreduce.storage.formats.origin import Origin, decoding, open_store
from hullreduce.storage.formats.spool import Spool, SpooledSource
from hullreduce.storage.source import READ_BYTES, Source

COORDINATES = ("x", "y", "z")


def open_las(origin: Origin, columns: Columns) -> Source:
    """The scaled x, y and z of every point, or any of the file's dimensions by name."""
    laspy = require("laspy", extra="las", purpose="Reading LAS and LAZ files")
    label = origin.label
    with open_store(origin.seekable()) as file, decoding(label, "LAS"), laspy.open(file, read_evlrs=False) as reader:
        header = reader.header
        if header.are_points_compressed:
            require("lazrs", extra="las", purpose="Reading LAZ files")
        # X, Y and Z are the stored integers. They come last, so that columns 0 to 2 are the coordinates.
        stored = list(header.point_format.dimension_names)
        blank = laspy.ScaleAwarePointRecord.zeros(1, header=header)
        cells = {name: np.asarray(blank[name]) for name in [*COORDINATES, *stored[3:], *stored[:3]]}
        fields = [Field(name, cell.dtype if cell.ndim == 1 else None) for name, cell in cells.items()]
        selection = select_fields(fields, COORDINATES if columns is None else columns, label)
        spool, warnings = Spool(len(selection.names), selection.dtype), {}
        for points in reader.chunk_iterator(READ_BYTES // header.point_format.size):
            rows = selection.rows([np.asarray(points[name]) for name in selection.names])
            spool.append(rows.values)
            warnings.update(dict.fromkeys(rows.warnings))
    if spool.n_rows != header.point_count:
        raise InputError(
            f"{label} is cut short: it has {spool.n_rows:,} of its {header.point_count:,} points. Copy it again."
        )
    return SpooledSource(spool, label, selection.names, list(warnings))
