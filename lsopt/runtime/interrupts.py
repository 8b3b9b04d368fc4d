"""Ctrl-C during a solve."""

# The public module tries to turn each handler into an enum, which takes longer than the call.
import _signal as signal
import threading
from collections.abc import Callable


class DeferredInterrupt:
    """The first Ctrl-C only calls `notify`, so the solve can end its iteration; a second raises."""

    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = notify
        is_main = threading.current_thread() is threading.main_thread()
        self._applies = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler

    def __enter__(self) -> None:
        if self._applies:
            signal.signal(signal.SIGINT, self._defer)

    def _defer(self, *_: object) -> None:
        self._notify()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def __exit__(self, *_: object) -> None:
        if self._applies:
            signal.signal(signal.SIGINT, signal.default_int_handler)
