"""Turns Ctrl-C and SIGTERM into an exception, so that a command or a worker removes its drafts."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

_AGAIN_S = 0.05


class Stopped(KeyboardInterrupt):
    """SIGTERM, raised in the main thread as Ctrl-C is, so that the same clean-up runs."""


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[None]:
    """End the block with `KeyboardInterrupt` on Ctrl-C or SIGTERM, whatever a library makes of it.

    An extension module that is interrupted while it loads raises `ImportError` instead. A finalizer
    swallows the interrupt, so the signal is sent again. The process is to end after a stop.
    """
    stops: list[type[KeyboardInterrupt]] = []
    again: list[threading.Timer] = []

    def stop(number: int, _frame: FrameType | None) -> None:
        def on_finalizer_error(failure: Any) -> None:
            if isinstance(failure.exc_value, KeyboardInterrupt):
                again.append(threading.Timer(_AGAIN_S, signal_main_thread, [number]))
                again[-1].start()

        # An h5py object that is left half made would print tracebacks through both of these.
        sys.unraisablehook, sys.excepthook = on_finalizer_error, lambda *_: None
        stops.append(Stopped if number == signal.SIGTERM else KeyboardInterrupt)
        raise stops[-1]

    numbers = [signal.SIGTERM]
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job ignores it
        numbers.append(signal.SIGINT)
    earlier = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    except Exception as error:
        if stops:
            raise stops[0] from error
        raise
    finally:
        for timer in again:
            timer.cancel()
        for number, action in earlier.items():
            signal.signal(number, action)


def signal_main_thread(number: int) -> None:
    """Send a signal to the main thread itself, which wakes it from any wait."""
    signal.pthread_kill(threading.main_thread().ident or 0, number)
