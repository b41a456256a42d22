"""The one way in which kernels are compiled and cached."""

import functools
import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_FOLDER = Path(__file__).parent
_SIBLING = re.compile(r"^from hullreduce\.kernels\.(\w+) import", re.MULTILINE)
# Sums may be reordered and fused, which lets loops vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return _compile(function, fastmath=_FAST_MATH)


def ordered_kernel(function: F) -> F:
    """Compile a function whose arithmetic must happen in the order in which it is written."""
    return _compile(function, fastmath=False)


def maker(function: F) -> F:
    """Compile a function that allocates, and that only kernels call."""
    return _compile(function, fastmath=_FAST_MATH, no_cpython_wrapper=True, cached=False)


def step(function: F) -> F:
    """Compile a step of a kernel. It may not allocate, so its arrays need no atomic reference counts."""
    return _compile(function, fastmath=_FAST_MATH, _nrt=False, no_cpython_wrapper=True, cached=False)


def inline(function: F) -> F:
    """Compile a short step into its callers, which saves passing tuples of arrays word by word."""
    return _compile(function, fastmath=_FAST_MATH, _nrt=False, no_cpython_wrapper=True, forceinline=True, cached=False)


def _compile(function: F, *, cached: bool = True, **options: Any) -> F:
    folder = _cache_folder(Path(function.__code__.co_filename).stem) if cached else None
    # numba reads CACHE_DIR when it decorates, so other users of numba in this process see no change.
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, folder or ""
    try:
        options |= {"nogil": True, "error_model": "numpy", "cache": bool(folder), "no_cfunc_wrapper": True}
        compiled: Any = numba.njit(**options)(function)
    finally:
        config.CACHE_DIR = before
    # Left alone, numba compiles a function again for each constant that a caller passes it.
    if typed := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda args, keywords: typed(tuple(map(numba.types.unliteral, args)), keywords)
    return cast(F, compiled)


@functools.cache
def _digest(module: str) -> str:
    """A hash of a kernel module and those it imports: numba alone misses an edit to a callee in another file."""
    source = (_FOLDER / f"{module}.py").read_text(encoding="utf-8")
    return hashlib.sha256("".join([source, *map(_digest, _SIBLING.findall(source))]).encode()).hexdigest()[:12]


@functools.cache
def _cache_folder(module: str) -> str | None:
    """The first writable place for a module's compiled code. With none, each process compiles for itself."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), _FOLDER / "__pycache__", Path(home, "hullreduce")]):
        folder = Path(root, f"{module}-{_digest(module)}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


class _CompileNotice(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("hullreduce."):
            self.said = True
            logging.getLogger("hullreduce").info("compiling kernels for this machine; later runs reuse them")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
