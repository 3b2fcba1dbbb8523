"""Ending a run cleanly when the user or the system asks it to stop."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_PATIENCE = 2.0  # seconds after the first signal, beyond which another one raises at once


@contextmanager
def deferred_interrupts() -> Iterator[threading.Event]:
    """Turn Ctrl-C, SIGTERM and SIGHUP into a flag, so that a run can end between two steps."""
    interrupted = threading.Event()
    first_signal_at = 0.0

    def on_signal(*_: object) -> None:
        nonlocal first_signal_at
        first_signal_at = first_signal_at or time.monotonic()
        interrupted.set()
        # An estimator that hangs under the inline clock never looks at the flag.
        if time.monotonic() - first_signal_at > _PATIENCE:
            raise KeyboardInterrupt

    previous_handlers = {number: signal.signal(number, on_signal) for number in _stop_signals()}
    try:
        yield interrupted
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)


def _stop_signals() -> list[signal.Signals]:
    # Only the main thread can handle signals.
    if threading.current_thread() is not threading.main_thread():
        return []
    signals = [signal.SIGINT, signal.SIGTERM]
    # SIGHUP means a closed terminal. Under nohup it is ignored, and it must stay so.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signals.append(signal.SIGHUP)
    return signals
