"""Ending a run or a sweep cleanly when the user or the system asks it to stop.

Theory of operation
-------------------
A stop signal takes effect in up to three stages.

1. It sets a flag, at which the run looks between steps.
2. After a grace period, `Abandoned` is raised in the main thread, but only while that is inside a
   function marked `abandonable`. So a huge step or a hung estimator is left, and scoring and
   writing are never cut short.
3. If SIGTERM or SIGHUP has still not ended the run, `last_resort` ends the process.

Python runs no signal handler while the main thread is in compiled code. So a watchdog thread keeps
the time. It learns of signals from the interpreter's wakeup descriptor.
"""

import os
import select
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import CodeType, FrameType
from typing import Any, TypeVar

from launch.runtime.last_resort import end_process

Function = TypeVar("Function", bound=Callable[..., Any])

_GRACE = 0.7  # seconds in which a step may still finish
_LAST_RESORT = 2.3  # seconds after SIGTERM
_PATIENCE = 2.0  # seconds after the first signal, beyond which another Ctrl-C raises at once
_TICK = 0.02  # seconds between attempts to abandon
_CLEAN_UP = 0.5  # seconds after `Abandoned` in which it is not raised again

_abandonable: set[CodeType] = set()
_watched: list[int] = []  # the wakeup descriptors of the watchdogs that are running


class Abandoned(KeyboardInterrupt):
    """A stop signal has cut short some work whose result is not needed."""


def abandonable(function: Function) -> Function:
    """Let a stop signal raise `Abandoned` anywhere inside `function`. Its calls cost no more."""
    _abandonable.add(function.__code__)
    return function


@contextmanager
def deferred_interrupts(
    record: Path | None = None, *, grace: float = _GRACE
) -> Iterator[threading.Event]:
    """Turn Ctrl-C, SIGTERM and SIGHUP into a flag, so that a run can end between two steps.

    Args:
        record: The run's record, which is closed even if the process has to be ended.
        grace: The seconds after a signal from which `abandonable` functions are left.
    """
    interrupted = threading.Event()
    first_signal_at = 0.0

    def on_signal(number: int, _: object) -> None:
        nonlocal first_signal_at
        first_signal_at = first_signal_at or time.monotonic()
        interrupted.set()
        if number == signal.SIGINT and time.monotonic() - first_signal_at > _PATIENCE:
            raise KeyboardInterrupt

    signals = _stop_signals()
    # A program that handles SIGTERM itself must not be ended by us.
    fatal = {number for number in signals[1:] if signal.getsignal(number) == signal.SIG_DFL}
    with ExitStack() as stack:
        for number in signals:
            stack.callback(signal.signal, number, signal.signal(number, on_signal))
        if signals and hasattr(signal, "pthread_kill"):
            _Watchdog(set(signals), set(fatal), record, grace).start(stack)
        yield interrupted


class _Watchdog:
    """Carries out the second and the third stage."""

    def __init__(
        self, signals: set[int], fatal: set[int], record: Path | None, grace: float
    ) -> None:
        self._signals = signals
        self._fatal = fatal
        self._record = record and record.absolute()
        self._grace = grace
        self._quiet_until = 0.0
        self._other_wakeup = -1

    def start(self, stack: ExitStack) -> None:
        """Watch until `stack` is closed."""
        reader, writer = os.pipe()
        stack.callback(os.close, reader)
        stack.callback(os.close, writer)
        os.set_blocking(writer, False)
        # SIGURG is ignored by default, so one that comes late does no harm.
        stack.callback(signal.signal, signal.SIGURG, signal.signal(signal.SIGURG, self._abandon))
        self._other_wakeup = signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
        stack.callback(signal.set_wakeup_fd, self._other_wakeup)
        _watched.append(writer)
        stack.callback(_watched.remove, writer)
        thread = threading.Thread(target=self._watch, args=[reader], daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(os.write, writer, b"\0")

    def _watch(self, reader: int) -> None:
        main_thread = threading.main_thread().ident
        assert main_thread
        poller = select.poll()
        poller.register(reader, select.POLLIN)
        asked_at = end_at = float("inf")
        while True:
            ready = poller.poll(None if asked_at == float("inf") else 1000 * _TICK)
            now = time.monotonic()
            for number in os.read(reader, 64) if ready else b"":
                if not number:
                    return
                if number in self._signals:
                    asked_at = min(asked_at, now)
                elif number != signal.SIGURG and self._other_wakeup >= 0:
                    with suppress(OSError):  # An event loop is waiting for this signal.
                        os.write(self._other_wakeup, bytes([number]))
                if number in self._fatal:
                    end_at = min(end_at, now + _LAST_RESORT)
            if now >= end_at:
                end_process(self._record)
            if now >= asked_at + self._grace and not ready:
                self._quiet_until = self._quiet_until or now
                signal.pthread_kill(main_thread, signal.SIGURG)

    def _abandon(self, _: int, frame: FrameType | None) -> None:
        if not 0 < self._quiet_until <= time.monotonic():
            return
        while frame and frame.f_code not in _abandonable:
            frame = frame.f_back
        if frame:
            self._quiet_until = time.monotonic() + _CLEAN_UP
            raise Abandoned


def _leave_watchdog() -> None:
    """A signal to a process that an estimator has forked is not a signal to the run."""
    if _watched:
        signal.set_wakeup_fd(-1)


def _stop_signals() -> list[signal.Signals]:
    # Only the main thread can handle signals.
    if threading.current_thread() is not threading.main_thread():
        return []
    signals = [signal.SIGINT, signal.SIGTERM]
    # SIGHUP means a closed terminal. Under nohup it is ignored, and it must stay so.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signals.append(signal.SIGHUP)
    return signals


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_watchdog)
