"""The messages between the fork server and the process that started it.

The server's standard input carries the packed scenario, and then commands. Its standard output
carries events, which the server and its children write. Each is one msgpack array.
"""

import signal
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from launch.system.builder import SystemBuilder
from launch.system.names import ProcessName, name_from_wire, name_to_wire
from launch.worker.control_protocol import ProcessSpec
from launch.worker.messages import Message, Wire
from netem.codec import decode, encode


class Signal(IntEnum):
    """What can be done to a child. A system that lacks these signals still has their names."""

    SIGKILL = getattr(signal, "SIGKILL", 9)
    SIGSTOP = getattr(signal, "SIGSTOP", 19)
    SIGCONT = getattr(signal, "SIGCONT", 18)


def pack_scenario(builder: SystemBuilder) -> bytes:
    """All that another process needs to make the same `SystemBuilder`."""
    tables = builder.config.to_tables()
    # A device that does not know this key refuses it, which is right at any other speed.
    if builder.config.speed == 1:
        del tables["speed"]
    return encode([tables, builder.files.contents, builder.files.disk_paths])


@dataclass(frozen=True)
class StartChild(Message):
    """A command to start one process."""

    KIND = "start"
    spec: ProcessSpec

    def to_wire(self) -> Wire:
        # The spec is packed by itself, because a checkpoint has arrays that plain msgpack lacks.
        return (self.KIND, encode(self.spec.to_wire()))


@dataclass(frozen=True)
class SignalChild(Message):
    """A command to send a signal to one process."""

    KIND = "signal"
    name: ProcessName
    number: int

    def to_wire(self) -> Wire:
        return (self.KIND, name_to_wire(self.name), self.number)


@dataclass(frozen=True)
class Started(Message):
    """A process has started."""

    KIND = "started"
    name: ProcessName
    pid: int

    def to_wire(self) -> Wire:
        return (self.KIND, name_to_wire(self.name), self.pid)


@dataclass(frozen=True)
class Failed(Message):
    """An error has occurred that ends the run."""

    KIND = "failed"
    name: ProcessName | None  # None if the error is in the fork server or in a host as a whole
    error: str

    def to_wire(self) -> Wire:
        return (self.KIND, "" if self.name is None else name_to_wire(self.name), self.error)


@dataclass(frozen=True)
class Reaped(Message):
    """A child of the fork server has ended."""

    KIND = "exited"
    name: ProcessName
    status: int  # its exit status, or minus the number of the signal that killed it

    def to_wire(self) -> Wire:
        return (self.KIND, name_to_wire(self.name), self.status)


Command = StartChild | SignalChild
ServerEvent = Started | Failed | Reaped


def read_command(wire: Sequence[Any]) -> Command:
    match wire:
        case StartChild.KIND, packed_spec:
            return StartChild(ProcessSpec.from_wire(decode(packed_spec)))
        case SignalChild.KIND, name, number:
            return SignalChild(name_from_wire(name), number)
    raise ValueError(f"{wire!r:.80} is not a command for the fork server.")


def read_server_event(wire: Sequence[Any]) -> ServerEvent:
    """Read an event. A failure of the server is spelled like one of netem, and reads as one."""
    match wire:
        case Started.KIND, name, pid:
            return Started(name_from_wire(name), pid)
        case Failed.KIND, name, error:
            return Failed(name_from_wire(name), error)
        case Reaped.KIND, name, status:
            return Reaped(name_from_wire(name), status)
    raise ValueError(f"{wire!r:.80} is not an event of the fork server.")
