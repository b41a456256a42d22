"""Brings reductions that are to be merged to the same columns and dtype, or says why that cannot be done."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hullreduce.errors import InputError
from hullreduce.results.reduction import Reduction


def match_columns(reductions: Sequence[Reduction], names: Sequence[str], warnings: list[str]) -> list[Reduction]:
    """Give all the columns of the first that names them. `names` label the reductions in messages."""
    model, model_name = next(
        ((reduction, name) for reduction, name in zip(reductions, names, strict=True) if reduction.columns),
        (reductions[0], names[0]),
    )
    matched = []
    for reduction, name in zip(reductions, names, strict=True):
        order = _positions(model, reduction)
        if order is None:
            raise InputError(
                f"{model_name} has {_describe(model)}, but {name} has {_describe(reduction)}. Reduce both inputs on "
                "the same columns (--columns) before merging them."
            )
        if model.columns and not reduction.columns:
            warnings.append(f"{name} has no column names, so its columns are taken for those of {model_name}.")
        matched.append(replace(take_columns(reduction, order), columns=model.columns))
    return matched


def take_columns(reduction: Reduction, picked: list[int]) -> Reduction:
    """The same rows with the columns at these positions."""
    return replace(
        reduction,
        vertices=reduction.vertices[:, picked],
        ranges=reduction.ranges[:, picked],
        sample=None if reduction.sample is None else reduction.sample[:, picked],
        columns=reduction.columns and tuple(reduction.columns[column] for column in picked),
    )


def _positions(model: Reduction, other: Reduction) -> list[int] | None:
    """Where the model's columns are in the other."""
    wanted, names, count = model.columns or (), other.columns, model.vertices.shape[1]
    if other.vertices.shape[1] != count:
        return None
    if not names or names == wanted:
        return list(range(count))
    return [names.index(name) for name in wanted] if len(set(wanted) & set(names)) == count else None


def _describe(reduction: Reduction) -> str:
    return f"the columns {list(reduction.columns)}" if reduction.columns else f"{reduction.vertices.shape[1]} columns"


def match_dtypes(reductions: Sequence[Reduction], names: Sequence[str]) -> list[Reduction]:
    """Give all the dtype of their concatenation, if that changes no vertex."""
    dtype = np.result_type(*{reduction.vertices.dtype for reduction in reductions})
    matched = []
    for reduction, name in zip(reductions, names, strict=True):
        own, common = reduction.vertices, reduction.vertices.astype(dtype, copy=False)
        # As Python numbers, which compare exactly. Only a 64-bit integer can lose digits.
        if own.dtype.kind in "iu" and dtype.kind == "f" and own.tolist() != common.tolist():
            raise InputError(
                f"{name} holds {own.dtype} values that {dtype}, the common type of these reductions, would round. "
                "Store the inputs in one dtype, or subtract an offset from the large columns."
            )
        matched.append(replace(reduction, vertices=common))
    return matched
