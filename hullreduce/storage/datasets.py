"""Which of the arrays of a zarr group, or the variables of an xarray dataset, are the points."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from hullreduce.errors import InputError
from hullreduce.storage.columns import Columns, column_list, listing, pick_columns
from hullreduce.storage.layout import ONE_COLUMN
from hullreduce.storage.source import Source
from hullreduce.storage.views import SideBySide


@dataclass(frozen=True, kw_only=True)
class Variable:
    """One array of several."""

    shape: tuple[int, ...]
    dimensions: tuple[str, ...] | None
    is_numeric: bool
    is_coordinate: bool  # it labels an axis of the others
    open: Callable[..., Source]  # takes feature_axis and transpose


def open_dataset(
    variables: Mapping[str, Variable], label: str, *, columns: Columns, array: str | None, **axes: Any
) -> Source:
    """The array that is named, the variables that `columns` names, the only array, or a table of 1-d variables."""
    if array is not None:
        if array not in variables:
            raise InputError(f"{label} has no array {array!r}. It holds {_contents(variables)}.")
        return variables[array].open(**axes).select(columns)
    wanted = [] if columns is None else column_list(columns, list(variables))
    data = {name: variable for name, variable in variables.items() if variable.shape and not variable.is_coordinate}
    numeric = [name for name, variable in data.items() if variable.is_numeric]
    if wanted and all(name in variables for name in wanted):
        return _side_by_side(variables, list(variables), wanted, label, [])
    if len(data) == 1 or (len(numeric) == 1 and len(data[numeric[0]].shape) > 1):
        return data[(numeric or list(data))[0]].open(**axes).select(columns)
    along = {data[name].dimensions for name in numeric}
    if len(along) == 1 and len(along.pop() or ()) == 1:
        others = [name for name in data if name not in numeric]
        notice = [f"Left out the variables of {label} that are not numbers: {listing(others)}."]
        return _side_by_side(variables, numeric, columns, label, notice if others and columns is None else [])
    if not variables:
        raise InputError(f"{label} is a group with no arrays in it.")
    raise InputError(
        f"{label} is a group, where an array is needed. It holds {_contents(variables)}. Name the array of points "
        "with --array (array=), or name arrays of one shape as the columns with --columns (columns=)."
    )


def _side_by_side(
    variables: Mapping[str, Variable], names: list[str], columns: Columns, label: str, warnings: list[str]
) -> Source:
    chosen = {names[k]: variables[names[k]] for k in pick_columns(columns, names, len(names), label)}
    if len({(variable.shape, variable.dimensions) for variable in chosen.values()}) > 1:
        raise InputError(f"Arrays that serve as columns need the same axes, but {label} has {_contents(chosen)}.")
    members = [variable.open(feature_axis=ONE_COLUMN) for variable in chosen.values()]
    return SideBySide(members, list(chosen), label, warnings)


def _contents(variables: Mapping[str, Variable]) -> str:
    return listing(variables, [f" {variable.shape}" for variable in variables.values()]) or "no arrays"
