"""Turns Ctrl-C into a request to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_pressed = threading.Event()


@contextmanager
def interruptible() -> Iterator[None]:
    """Within this, Ctrl-C brings every deadline forward to now. A second one is not caught.

    A handler that is already in place, the user's or an enclosing block's, is left alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def on_interrupt(*_: object) -> None:
        if _pressed.is_set():
            raise KeyboardInterrupt
        _pressed.set()

    signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _pressed.clear()


def interrupted() -> bool:
    return _pressed.is_set()
