"""Refusing a formula: because there is none, or because it takes too long."""

import contextlib
import ctypes
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

from tbjax.errors import ComputationError
from tbjax.runtime.garbage_collector import collector_paused

_AGAIN = 0.2  # seconds between interruptions, since one that lands in a destructor is lost


class NoFormulaError(ComputationError):
    """A formula was refused. The message says why."""


class _OutOfTime(BaseException):
    """Not an `Exception`, since SymPy catches some of those."""


def _interrupt(*_: Any) -> None:
    raise _OutOfTime


def _by_signal(seconds: float) -> Callable[[], None]:
    """Set an alarm, and give what cancels it. A signal also stops arithmetic on huge integers."""
    handler, began = signal.signal(signal.SIGALRM, _interrupt), time.monotonic()
    pending, interval = signal.setitimer(signal.ITIMER_REAL, seconds, _AGAIN)

    def cancel() -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler or signal.SIG_DFL)
        if pending:  # the caller's own alarm
            left = max(pending - (time.monotonic() - began), 1e-3)
            signal.setitimer(signal.ITIMER_REAL, left, interval)

    return cancel


def _by_thread(seconds: float) -> Callable[[], None]:
    """The same where there are no signals: on Windows, and outside the main thread."""
    target, cancelled = ctypes.c_ulong(threading.get_ident()), threading.Event()

    def watch() -> None:
        wait = seconds
        while not cancelled.wait(wait):
            ctypes.pythonapi.PyThreadState_SetAsyncExc(target, ctypes.py_object(_OutOfTime))
            wait = _AGAIN

    threading.Thread(target=watch, daemon=True).start()
    return cancelled.set


class TimeLimit:
    """The seconds that all the `with` blocks of one part may take together. SymPy has no limit of
    its own, so it is interrupted. JAX's tracing and compiling belong outside the blocks."""

    def __init__(self, seconds: float) -> None:
        self._seconds = self._left = seconds

    def __enter__(self) -> None:
        if self._left <= 0:
            raise self._refusal()
        has_signals = hasattr(signal, "setitimer")
        is_main = threading.current_thread() is threading.main_thread()
        self._began, self._undo = time.monotonic(), contextlib.ExitStack()
        # An interruption that lands in JAX's hook on the collector is lost, with a long message.
        self._undo.enter_context(collector_paused())
        # An alarm that rang before the block began would not be caught.
        alarm = _by_signal if has_signals and is_main else _by_thread
        self._undo.callback(alarm(self._left + 0.05))

    def __exit__(self, kind: Any, *_: Any) -> None:
        self._undo.close()
        self._left -= time.monotonic() - self._began
        if kind is _OutOfTime:
            raise self._refusal() from None

    def _refusal(self) -> NoFormulaError:
        return NoFormulaError(
            f"The algebra took more than {self._seconds:g} s. Raise the time limit, or use a "
            "smaller model."
        )
