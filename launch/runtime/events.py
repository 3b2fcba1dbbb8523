"""What can happen to a child process, as the supervisor learns of it."""

from dataclasses import dataclass

from launch.system.names import ProcessName, name_to_wire
from launch.worker.fork_protocol import Failed, Started
from launch.worker.messages import Message, Wire


@dataclass(frozen=True)
class Exited(Message):
    """A process has ended, whether by a fault or by a crash."""

    KIND = "exited"
    name: ProcessName
    how: str  # such as "exited with status 1"

    def to_wire(self) -> Wire:
        return (self.KIND, name_to_wire(self.name), self.how)


@dataclass(frozen=True)
class HostLost:
    """The host of a sensor cannot be reached."""

    name: ProcessName
    how: str  # such as "with device 3"


@dataclass(frozen=True)
class DeviceJoined:
    """A device has joined, for the first time or again."""

    name: str


ProcessEvent = Started | Failed | Exited  # what a host sees of its own processes
Event = ProcessEvent | HostLost | DeviceJoined
