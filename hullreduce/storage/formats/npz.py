"""NumPy's .npz archives. Only the header and the raw bytes of an array are read, so nothing is ever unpickled."""

import math
import mmap
import zipfile
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from hullreduce.storage.arrays import NdSource
from hullreduce.storage.formats.containers import ArrayRequest, Entry, pick_array
from hullreduce.storage.formats.origin import Origin, decoding, open_store
from hullreduce.storage.formats.spool import Scratch
from hullreduce.storage.source import READ_BYTES, Source


class _Unpacked:
    """An array in a scratch file. It is mapped anew for each read, so that the pages read do not stay resident."""

    def __init__(self, file: IO[bytes]) -> None:
        self.shape, is_fortran, self.dtype = _header(file)
        self._order: Any = "F" if is_fortran else "C"
        self.scratch = Scratch.copy_of(file)
        if self.scratch.size < math.prod(self.shape) * self.dtype.itemsize:
            raise EOFError("the array has fewer cells than its header says")
        self._small = self.scratch.read(0, self.scratch.size) if self.scratch.size <= READ_BYTES else None

    def __getitem__(self, key: Any) -> np.ndarray:
        if self._small is not None:
            return np.ndarray(self.shape, self.dtype, self._small, order=self._order)[key]
        with mmap.mmap(self.scratch.file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
            return np.ndarray(self.shape, self.dtype, mapped, order=self._order)[key].copy()


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    return npy.read_array_header_1_0(file) if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0(file)


def _entry(file: IO[bytes]) -> Entry:
    with file:
        shape, _, dtype = _header(file)
    is_numeric = not dtype.hasobject and (dtype.kind in "biuf" or bool(dtype.names))
    return Entry(shape, "object" if dtype.hasobject else dtype.name, is_numeric, bool(dtype.names))


def open_npz(origin: Origin, request: ArrayRequest) -> Source:
    """Open one array of an archive, or an .npy file that came compressed or through a pipe."""
    store, label = origin.seekable(), origin.label
    with open_store(store) as file, decoding(label, "a NumPy file"):
        if origin.head.startswith(npy.MAGIC_PREFIX):
            pick_array({"array": _entry(open_store(store))}, None, label)
            array = _Unpacked(file)
        else:
            archive = zipfile.ZipFile(file)
            entries = {name[:-4]: _entry(archive.open(name)) for name in archive.namelist() if name.endswith(".npy")}
            name = pick_array(entries, request.array, label)
            array, label = _Unpacked(archive.open(f"{name}.npy")), f"{name!r} in {label}"
    stamp = array.scratch.stamp()
    source = NdSource(array, label=label, feature_axis=request.feature_axis, transpose=request.transpose, stamp=stamp)
    return source.select(request.columns)
