"""Asking Linux to move packets before it runs filters, in ways that need no privilege."""

import ctypes
import math
import os
import platform
import struct
import sys

_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}
_SCHED_NORMAL = 0
_SCHED_BATCH = 3
_WEIGHT_PER_NICE = 1.25
_SHORTEST_SLICE = 100_000  # nanoseconds


def prefer_latency() -> None:
    """Give this thread, and those that it starts later, short time slices on the processor.

    From Linux 6.12 such a thread interrupts others when it wakes, instead of waiting some 3 ms for
    their slice to end. Its share of the processor stays the same.
    """
    _schedule(_SCHED_NORMAL, time_slice=_SHORTEST_SLICE, nicer=0)


def give_way(peers: int) -> None:
    """Keep this thread from interrupting others when it wakes, and lower its share.

    It and its `peers` then weigh no more together than a few ordinary threads do.
    """
    nicer = max(2, round(math.log(peers / 4, _WEIGHT_PER_NICE)))
    _schedule(_SCHED_BATCH, time_slice=0, nicer=nicer)


def take_turns() -> None:
    """Keep this thread from interrupting others when it wakes. Its share stays the same.

    In virtual time nothing is urgent, and work that is done in long turns is done sooner.
    """
    _schedule(_SCHED_BATCH, time_slice=0, nicer=0)


def _schedule(policy: int, time_slice: int, nicer: int) -> None:
    if sys.platform != "linux" or platform.machine() not in _SCHED_SETATTR or sys.maxsize < 2**32:
        return
    if os.sched_getscheduler(0) == _SCHED_NORMAL:  # Any other is the user's choice.
        # struct sched_attr: size, policy, flags, nice, priority, runtime, deadline, period
        nice = min(os.nice(0) + nicer, 19)
        attributes = struct.pack("IIQiIQQQ", 48, policy, 0, nice, 0, time_slice, 0, 0)
        ctypes.CDLL(None).syscall(_SCHED_SETATTR[platform.machine()], 0, attributes, 0)
