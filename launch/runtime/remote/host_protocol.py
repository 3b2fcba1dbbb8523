"""The messages between the launcher and the agent on another host.

A host is a Dask worker or a device. It joins in this order (`>` is sent by the host):

    > Versions
    < SendScenario, or < Refused if the version of Kalmesh differs
    > HostReady
    < Ping and > Pong, several times, to measure the offset of its clock

The launcher then sends `StartSensor` and `SignalSensor`, and the host answers with `HostEvent`.
Pings go on until `End`, and show when a host is lost. Each sensor has a control connection of its
own, on which it speaks `launch.worker.control_protocol`.

The kinds and the order of the fields belong to wire format 1.
"""

from dataclasses import dataclass

from launch.runtime.events import Exited, ProcessEvent
from launch.system.names import ProcessName, name_to_wire
from launch.worker.control_protocol import ProcessSpec
from launch.worker.fork_protocol import Failed, Signal, Started
from launch.worker.messages import Message, Wire
from netem.sockets import Fields


@dataclass(frozen=True)
class DaskWorker:
    """The name of a host that is a worker. It cannot be mistaken for a sensor's id."""

    address: str


HostName = str | DaskWorker  # A device is named by the id of its sensor.


def host_to_wire(name: HostName) -> str:
    """The name with which a host logs in. A worker's starts with a tab, as no sensor's id does."""
    return name if isinstance(name, str) else f"\t{name.address}"


# From the launcher to a host


@dataclass(frozen=True)
class SendScenario(Message):
    """The host is admitted to the run."""

    KIND = "scenario"
    scenario: bytes  # from `pack_scenario`


@dataclass(frozen=True)
class Refused(Message):
    """The host is not admitted."""

    KIND = "refused"
    reason: str


@dataclass(frozen=True)
class Ping(Message):
    """The host is to answer at once with `Pong`."""

    KIND = "ping"
    sent: int  # nanoseconds on the launcher's monotonic clock


@dataclass(frozen=True)
class StartSensor(Message):
    """The host is to start a sensor."""

    KIND = "start"
    spec: ProcessSpec

    def to_wire(self) -> Wire:
        return (self.KIND, self.spec.to_wire())


@dataclass(frozen=True)
class SignalSensor(Message):
    """The host is to send a signal to one of its sensors."""

    KIND = "signal"
    name: ProcessName
    signal: Signal

    def to_wire(self) -> Wire:
        # A signal travels by name, because systems number them differently.
        return (self.KIND, name_to_wire(self.name), self.signal.name)


@dataclass(frozen=True)
class End(Message):
    """The run is over. The host is to end its sensors and disconnect."""

    KIND = "end"


# From a host to the launcher


@dataclass(frozen=True)
class Versions(Message):
    """The host asks to join."""

    KIND = "versions"
    versions: dict[str, str]  # of Kalmesh and the numerical libraries


@dataclass(frozen=True)
class HostReady(Message):
    """The host has loaded the scenario."""

    KIND = "ready"


@dataclass(frozen=True, kw_only=True)
class Pong(Message):
    """The answer to `Ping`, with the host's two clocks. All three are in nanoseconds."""

    KIND = "pong"
    sent: int  # from the ping
    monotonic: int
    wall: int


@dataclass(frozen=True)
class HostEvent(Message):
    """Something has happened to one of the host's processes."""

    KIND = "event"
    event: ProcessEvent

    def to_wire(self) -> Wire:
        return (self.KIND, *self.event.to_wire())


ToHost = SendScenario | Refused | Ping | StartSensor | SignalSensor | End
FromHost = Versions | HostReady | Pong | HostEvent


def read_to_host(kind: str, fields: Fields) -> ToHost | None:
    """Read what the launcher sent. Return None for a message of the socket layer."""
    match kind, fields:
        case SendScenario.KIND, (scenario,):
            return SendScenario(bytes(scenario))
        case Refused.KIND, (reason,):
            return Refused(reason)
        case Ping.KIND, (sent,):
            return Ping(sent)
        case StartSensor.KIND, (spec,):
            return StartSensor(ProcessSpec.from_wire(spec))
        case SignalSensor.KIND, (name, signal):
            return SignalSensor(name, Signal[signal])
        case End.KIND, ():
            return End()
    return None


def read_from_host(kind: str, fields: Fields) -> FromHost | None:
    """Read what a host sent. Return None if it is malformed.

    A host runs only sensors, so no name in its messages is read as one of netem's.
    """
    match kind, fields:
        case Versions.KIND, (dict(versions),):
            return Versions(versions)
        case HostReady.KIND, ():
            return HostReady()
        case Pong.KIND, (int(sent), int(monotonic), int(wall)):
            return Pong(sent=sent, monotonic=monotonic, wall=wall)
        case HostEvent.KIND, (Started.KIND, str(name), int(pid)):
            return HostEvent(Started(name, pid))
        case HostEvent.KIND, (Exited.KIND, str(name), str(how)):
            return HostEvent(Exited(name, how))
        case HostEvent.KIND, (Failed.KIND, str(name), str(error)):
            return HostEvent(Failed(name or None, error))
    return None
