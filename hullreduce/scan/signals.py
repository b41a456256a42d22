"""Turns SIGTERM and Ctrl-C into exceptions, so that a run can save and clean up on its way out."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_UNHANDLED: dict[int, Any] = {signal.SIGTERM: signal.SIG_DFL, signal.SIGINT: signal.default_int_handler}
_received: list[int] = []


class Terminated(SystemExit):
    """SIGTERM arrived. Uncaught, it ends the process with the status that the signal would have given."""


def raise_if_stopped() -> None:
    """Raise again for a signal whose exception was swallowed, as happens in a finaliser or a callback from C."""
    if _received:
        raise KeyboardInterrupt if _received[0] == signal.SIGINT else Terminated(128 + signal.SIGTERM)


def _handle(number: int, frame: FrameType | None) -> None:
    # A batch system and a wrapper script may each send SIGTERM, and the second must not break into the saving.
    if not _received or number == signal.SIGINT:
        _received.append(number)
        raise_if_stopped()


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Handle the two signals inside, unless the program handles or ignores them itself."""
    in_main = threading.current_thread() is threading.main_thread()
    taken = [number for number, handler in _UNHANDLED.items() if in_main and signal.getsignal(number) == handler]
    try:
        for number in taken:
            signal.signal(number, _handle)
        yield
    except Exception:
        raise_if_stopped()  # a library has wrapped the interruption in an error of its own
        raise
    finally:
        for number in taken:
            signal.signal(number, _UNHANDLED[number])
        if taken:
            _received.clear()
