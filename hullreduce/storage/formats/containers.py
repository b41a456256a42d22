"""Chooses one array from a file that holds several by name."""

from collections.abc import Mapping
from dataclasses import dataclass

from hullreduce.errors import InputError
from hullreduce.storage.columns import Columns, listing
from hullreduce.storage.formats.fields import NAMED_COLUMNS


@dataclass(frozen=True)
class ArrayRequest:
    """Which array is wanted, and how its axes are to be read."""

    array: str | None
    columns: Columns
    feature_axis: object
    transpose: bool


@dataclass(frozen=True)
class Entry:
    """What a file says of an array before it is read."""

    shape: tuple[int, ...]
    kind: str  # its type, in the file's own words
    is_numeric: bool
    has_fields: bool = False

    @property
    def is_table(self) -> bool:
        return self.is_numeric and (self.has_fields or sum(size > 1 for size in self.shape) > 1)


def pick_array(entries: Mapping[str, Entry], wanted: str | None, label: str) -> str:
    """The name that was asked for, or else that of the only table of numbers."""
    shown = [f"{name!r} ({entry.kind}, shape {entry.shape})" for name, entry in entries.items()]
    held = ", ".join(shown[:NAMED_COLUMNS]) + " ..." * (len(shown) > NAMED_COLUMNS) or "nothing"
    if wanted is None:
        numeric = [name for name, entry in entries.items() if entry.is_numeric]
        candidates = [name for name in numeric if entries[name].is_table] or numeric
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            raise InputError(f"{label} holds several arrays: {held}. Name one with --array (array=).")
        raise InputError(f"{label} holds no array of real numbers, only {held}.{_never_unpickled(entries)}")
    name = str(wanted).strip("/")
    if name not in entries:
        raise InputError(f"{label} has no array {listing([wanted])}. It holds {held}.")
    if not entries[name].is_numeric:
        reason = _never_unpickled({name: entries[name]})
        raise InputError(f"{name!r} in {label} holds {entries[name].kind}, not real numbers.{reason}")
    return name


def _never_unpickled(entries: Mapping[str, Entry]) -> str:
    has_objects = any(entry.kind == "object" for entry in entries.values())
    return " Python objects are never unpickled: save them as floats or integers." if has_objects else ""
