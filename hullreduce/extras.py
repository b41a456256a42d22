"""Imports of optional dependencies."""

import importlib
from types import ModuleType

from hullreduce.errors import InputError


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f'In a clone of hullreduce, run: pip install ".[{extra}]"'
        ) from error
