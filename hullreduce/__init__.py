"""Shrink a huge point set to the vertices of its convex hull, in any dimension.

The public names load on first use, so that importing the package starts neither numba nor dask.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hullreduce.errors import HullReduceError, InputError, RetryableError
from hullreduce.version import __version__

if TYPE_CHECKING:
    from hullreduce.results.reduction import Reduction as Reduction

_HOMES = {
    "Reduction": "results.reduction",
}

__all__ = ["HullReduceError", "InputError", "RetryableError", "__version__"]
__all__ += sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hullreduce' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hullreduce.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
