"""A checkpoint as it is stored: one .npz file, so that it is replaced whole and its checksums cover all of it."""

import io
import json
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from hullreduce.errors import InputError
from hullreduce.storage.outputs import check_output, file_writer
from hullreduce.storage.places import Place
from hullreduce.version import __version__

FILE_NAME = "checkpoint.npz"
FORMAT_VERSION = 1

_STATE = "state."


@dataclass(frozen=True)
class Saved:
    """A job's state, with what identifies the job and what its scan had seen."""

    source: str
    shape: list[int]
    fingerprint: str
    settings: dict[str, Any]
    part_rows: int
    skipped: np.ndarray
    warnings: list[str]
    state: dict[str, Any]


def check_folder(folder: Place, input_label: str) -> None:
    """Refuse at the start a place that could not hold a checkpoint, or that lies inside the input."""
    if folder.kind() == "file":
        raise InputError(f"The checkpoint {folder.label} is a file. Give --checkpoint (checkpoint=) a folder.")
    inputs = [input_label]  # its path or URL, if it has one
    check_output((folder / FILE_NAME).url, kind=None, overwrite=True, inputs=inputs, storage_options=folder.options)


def write_checkpoint(folder: Place, saved: Saved) -> None:
    """Replace the checkpoint. Of two jobs that write at once, the later wins whole."""
    arrays = {_STATE + name: value for name, value in saved.state.items() if isinstance(value, np.ndarray)}
    header = {"format_version": FORMAT_VERSION, "hullreduce": __version__, **vars(saved)}
    header["state"] = {name: value for name, value in saved.state.items() if _STATE + name not in arrays}
    arrays["skipped"] = header.pop("skipped")
    arrays["header"] = np.frombuffer(json.dumps(header, default=np.generic.item).encode(), np.uint8)
    with file_writer((folder / FILE_NAME).url, overwrite=True, storage_options=folder.options) as file:
        np.savez(file, allow_pickle=False, **arrays)


def read_checkpoint(folder: Place) -> Saved | None:
    """The checkpoint in a folder, whichever job it is of, or None if there is none."""
    data = (folder / FILE_NAME).read()
    if data is None:
        return None
    way_out = "Delete it to start again."
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            arrays = {name.removesuffix(".npy"): _read_member(archive, name) for name in archive.namelist()}
        header = json.loads(arrays.pop("header").tobytes())
        version, writer = header.pop("format_version"), header.pop("hullreduce")
        if version == FORMAT_VERSION:
            skipped = arrays.pop("skipped")
            header["state"] |= {name.removeprefix(_STATE): array for name, array in arrays.items()}
            return Saved(**header, skipped=skipped)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"The checkpoint in {folder.label} is damaged ({error!s:.100}). {way_out}") from None
    raise InputError(
        f"The checkpoint in {folder.label} has format version {version}, from hullreduce {writer}, and this is "
        f"hullreduce {__version__}, which reads version {FORMAT_VERSION}. {way_out} Or finish with that release."
    )


def _read_member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # the checksum is tested on reaching the end
            raise ValueError(f"{name} is longer than its array")
    return array
