"""A job's state as the flat entries of a checkpoint, and back. A state is a dataclass of arrays, JSON and states."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")

# Takes the means to flatten the current state, and may use them later or never.
Offer = Callable[[Callable[[], Mapping[str, Any]]], None]


def flatten(state: Any, name: str) -> dict[str, Any]:
    """The fields of `state`, under dotted names that start with `name`."""
    if not dataclasses.is_dataclass(state):
        return {name: state}
    entries: dict[str, Any] = {}
    for field in dataclasses.fields(state):
        entries |= flatten(getattr(state, field.name), f"{name}.{field.name}")
    return entries


def rebuild(kind: type[T], entries: Mapping[str, Any] | None, name: str) -> T | None:
    """The inverse of `flatten`, or None if the entries hold no such state."""
    if not entries or not any(key.startswith(f"{name}.") for key in entries):
        return None
    fields: dict[str, Any] = {}
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        key = f"{name}.{field.name}"
        fields[field.name] = entries[key] if key in entries else rebuild(field.type, entries, key)  # type: ignore[arg-type]
    return kind(**fields)
