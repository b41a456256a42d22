"""What runs on a worker of a cluster. Everything that comes and goes is a pickle that only this module opens."""

import functools
import pickle
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle

from hullreduce.errors import HullReduceError, InputError
from hullreduce.scan.block import Block
from hullreduce.scan.reader import PartReader
from hullreduce.scan.resources import one_blas_thread
from hullreduce.scan.work import Outcome, TreeFold, Work

# A task's answer: its Outcome or its exception, packed; or, from a worker that is unfit, the version that it has.
Answer = bytes | str


def pack(value: Any) -> bytes:
    """Opaque to dask, which would otherwise search containers for keys and hand arrays back read-only."""
    return cloudpickle.dumps(value, protocol=5)


@functools.lru_cache(maxsize=2)
def _shared(packed: bytes) -> Any:
    """The source and the state, unpacked once for all of a worker's threads. The tag makes each sending distinct."""
    _tag, value = pickle.loads(packed)
    return value


def forget() -> bytes:
    """Free what the last job sent."""
    _shared.cache_clear()
    return b""


def _answer(compute: Callable[[], Outcome]) -> bytes:
    """Errors are returned, not raised: a worker logs the arguments of a failed task, and they can hold credentials."""
    try:
        with one_blas_thread:
            return pack(compute())
    except Exception as error:
        if not isinstance(error, HullReduceError):
            error.add_note("On a worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
        try:
            pickle.loads(packed := pack(error))
        except Exception:
            return pack(RuntimeError(f"On a worker: {type(error).__name__}: {error}"))
        return packed


def _unpack(load: Callable[[bytes], Any], packed: bytes) -> Any:
    try:
        return load(packed)
    except ImportError as error:
        raise InputError(f"A worker lacks a package: {error}. Give the workers the driver's environment.") from None


def run_group(order: bytes, state: bytes, source: bytes | None, held: list[Any]) -> bytes:
    """Fold the block function over some parts. `held` are the values on the cluster that a dask source needs."""

    def compute() -> Outcome:
        function, combine, extras, parts, reading, own = _unpack(pickle.loads, order)
        work = Work(function, _unpack(_shared, state), combine, extras)
        fold = TreeFold(combine)
        reader = PartReader(_unpack(_shared, source) if source else own.holding(held), *reading) if reading else None
        for position, part in enumerate(parts):
            block: Block = reader.block(part) if reader else part
            fold.add(position, work.apply(block))
        return fold.result()

    return _answer(compute)


def join_answers(combine: bytes, answers: list[Answer]) -> Answer:
    """One node of the fold's tree. The first failure stands for all."""

    def compute() -> Outcome:
        fold = TreeFold(pickle.loads(combine))
        for position, answer in enumerate(answers):
            fold.add(position, open_answer(answer))
        return fold.result()

    return next((answer for answer in answers if isinstance(answer, str)), None) or _answer(compute)


def open_answer(answer: Any) -> Outcome:
    """The outcome in an answer. An exception in it is raised."""
    outcome = pickle.loads(answer)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def make_envoy(version: str) -> Callable[..., Answer]:
    """The one function that tasks call. It is pickled by value, so it runs even where hullreduce is missing."""

    def hullreduce_task(*arguments: Any, call: str | None = None) -> bytes | str:
        import importlib

        try:
            found = importlib.import_module("hullreduce").__version__
            if found != version:
                return f"hullreduce {found}"
            module = importlib.import_module("hullreduce.scan.remote") if call else None
        except (ImportError, AttributeError) as error:
            return f"no hullreduce that can be imported ({error})"
        return getattr(module, call)(*arguments) if call else b""

    return hullreduce_task
