"""Turns SIGTERM and Ctrl-C into exceptions, so that a run can save and clean up on its way out."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

# A run that saves has this long to reach a point where its state is at rest. Then it is stopped wherever it is.
GRACE_SECONDS = 2.0

_UNHANDLED: dict[int, Any] = {signal.SIGTERM: signal.SIG_DFL, signal.SIGINT: signal.default_int_handler}


class Terminated(SystemExit):
    """SIGTERM arrived. Uncaught, it ends the process with the status that the signal would have given."""


class _Stop:
    """The first signal, and how far the run has come in obeying it."""

    def __init__(self) -> None:
        self.number = 0
        self.graceful = False
        self._waiting: threading.Timer | None = None
        self._overdue = False

    def handle(self, number: int, frame: FrameType | None) -> None:
        first, self.number = not self.number, self.number or number
        if first and self.graceful:
            self._waiting = threading.Timer(GRACE_SECONDS, self._insist)
            self._waiting.daemon = True
            self._waiting.start()
        # A batch system and a wrapper script may each send SIGTERM, and the second must not break into the saving.
        elif first or self._overdue or number == signal.SIGINT:
            self.obey()

    def _insist(self) -> None:
        self._overdue = True
        signal.pthread_kill(threading.main_thread().ident or 0, self.number)

    def stop_waiting(self) -> None:
        self._overdue = False
        if self._waiting:
            self._waiting.cancel()

    def obey(self) -> None:
        if self.number:
            self.stop_waiting()
            raise KeyboardInterrupt if self.number == signal.SIGINT else Terminated(128 + signal.SIGTERM)


_stop = _Stop()


def raise_if_stopped() -> None:
    """Raise for a signal that is waiting, or whose exception was swallowed by a finaliser or a callback from C."""
    _stop.obey()


@contextmanager
def stop_on_signals(*, graceful: bool = False) -> Iterator[None]:
    """Handle the two signals inside, unless the program handles or ignores them itself.

    The exception is raised at once, or if `graceful` by the next `raise_if_stopped`.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    taken = [number for number, handler in _UNHANDLED.items() if signal.getsignal(number) == handler]
    before, _stop.graceful = _stop.graceful, graceful and hasattr(signal, "pthread_kill")
    try:
        for number in taken:
            signal.signal(number, _stop.handle)
        yield
        raise_if_stopped()
    except Exception:
        raise_if_stopped()  # a library has wrapped the interruption in an error of its own
        raise
    finally:
        _stop.graceful = before
        _stop.stop_waiting()
        for number in taken:
            signal.signal(number, _UNHANDLED[number])
        if taken:
            _stop.number = 0
