"""The messages between the launcher and each of its child processes.

Theory of operation
-------------------
Every child (a sensor, the base station or a shard of netem) has one control connection to the
launcher. Readings and faults go down it, and reports come back. Packets between participants never
use it: they go through netem, in the format of `netem.wire`.

The launcher sends each step's readings and faults ahead of time, in `Steps`. So a child knows by
itself in which step it is to be paused or killed. It runs up to that step, reports all that it has,
and says `Parked` or `Done`. Only then does the launcher send the signal. A fault therefore takes
effect at the same step under every clock, and no report is lost.

The states of a sensor or the base station (`>` is sent by the child, and `<` by the launcher):

    STARTING
       |  > Here
       v
    CONNECTING     < Steps, < NetemAddress for each shard that it uses
       |  > Ready
       v
    READY          For `--speed auto`, several times: < Rehearse, > Rehearsed
       |  < Speed, unless it is 1, and < Start
       v                 > Parked, and then SIGSTOP
    RUNNING  ------------------------------------------>  PAUSED
       |     <------------------------------------------
       |                 SIGCONT, and then < Wake
       |
       |  While it runs: < Steps, < Speed, < Start, < NetemAddress, > Reports
       |  > Done, at the end of the run or at the step of its kill
       v
    DONE           It waits for SIGKILL, or for the launcher to exit.

A shard of netem differs in three ways. It sends `NetemReady` in place of `Ready`, and `Fates` in
place of `Reports`. It is never paused. At the end of the run it waits for `Stop` before `Done`.

A restart is a new process, which goes through all the states again. Devices speak this protocol
too, so the kinds and the order of the fields belong to wire format 1. A run with several copies of
the network needs format 2, whose reports have two more fields.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from estimation import Vector
from launch.system.faults.parse import Fault
from launch.system.names import NetemShard, ProcessName, name_from_wire, name_to_wire
from launch.system.restart import Checkpoint
from launch.system.stepper import StepReport
from launch.worker.messages import Message, Wire
from netem.keys import ClientKeys, ServerKeys
from netem.packet import Fate
from netem.sockets import LOOPBACK, Fields


@dataclass(frozen=True, kw_only=True)
class ProcessSpec:
    """What a child is given when it is started, so that it can connect to the launcher."""

    name: ProcessName
    first_step: int
    token: str  # the run's secret, which admits it to the launcher and to netem
    launcher: str  # the address of the control channel
    batch: int  # the most steps to report at once
    checkpoint: Checkpoint | None = None  # for a base station that is restarted
    key: ClientKeys | None = None  # for encrypted connections
    bind: str = LOOPBACK  # where netem listens
    lock: ServerKeys | None = None  # the keys that netem admits
    remote: bool = False  # whether a real network lies between the child and netem

    def to_wire(self) -> Wire:
        return (
            name_to_wire(self.name),
            self.first_step,
            self.token,
            self.launcher,
            self.batch,
            self.checkpoint,
            self.key,
            self.bind,
            self.lock,
            self.remote,
        )

    @classmethod
    def from_wire(cls, fields: Iterable[Any]) -> Self:
        name, first_step, token, launcher, batch, checkpoint, key, bind, lock, remote = fields
        return cls(
            name=name_from_wire(name),
            first_step=first_step,
            token=token,
            launcher=launcher,
            batch=batch,
            checkpoint=Checkpoint(*checkpoint) if checkpoint else None,
            key=ClientKeys(*key) if key else None,
            bind=bind,
            lock=ServerKeys(*lock) if lock else None,
            remote=remote,
        )


# From the launcher to a child


@dataclass(frozen=True, kw_only=True)
class Steps(Message):
    """More steps have been generated, or more faults are known."""

    KIND = "steps"
    generated: int  # how many steps there are so far
    ended: bool  # whether there will be no more
    readings: Sequence[Vector | None]  # a sensor's new ones, up to step `generated` - 1
    faults: Sequence[Fault]  # those that the child has not been sent yet
    files: Mapping[str, bytes]  # the new files that those faults name

    def to_wire(self) -> Wire:
        faults = [fault.to_stored() for fault in self.faults]
        return (self.KIND, self.generated, self.ended, self.readings, faults, self.files)


@dataclass(frozen=True, kw_only=True)
class NetemAddress(Message):
    """Where one incarnation of one shard listens."""

    KIND = "netem"
    shard: NetemShard
    first_step: int
    address: str

    def to_wire(self) -> Wire:
        return (self.KIND, name_to_wire(self.shard), self.first_step, self.address)


@dataclass(frozen=True)
class Start(Message):
    """When step 0 starts. It is sent again if the clock of the child's host drifts."""

    KIND = "start"
    epoch: int  # nanoseconds on the monotonic clock of the child's host


@dataclass(frozen=True)
class Speed(Message):
    """How fast emulated time runs from a moment on. A run that stays at speed 1 never sends it.

    It comes before `Start`, or before the `Steps` that reach past that moment. So every process
    has read it in time.
    """

    KIND = "speed"
    since: int  # nanoseconds of emulated time since step 0 started
    speed: float  # emulated seconds for each second of wall clock


@dataclass(frozen=True)
class Rehearse(Message):
    """A copy of the sensor is to run some slots at once, so that the launcher can time the host."""

    KIND = "rehearse"
    slots: int
    padding: bytes  # as long as the packets that the sensor would receive in a slot


@dataclass(frozen=True)
class Wake(Message):
    """The child's pause is over."""

    KIND = "wake"


@dataclass(frozen=True)
class Stop(Message):
    """The run is over, and netem is to account for the packets that it still holds."""

    KIND = "stop"
    wait_for: Sequence[str]  # the participants whose last packets may still be on their way


# From a child to the launcher


@dataclass(frozen=True)
class Here(Message):
    """The child is on the control channel, and can be sent messages."""

    KIND = "here"


@dataclass(frozen=True)
class Ready(Message):
    """The participant has connected to netem."""

    KIND = "ready"


@dataclass(frozen=True)
class NetemReady(Message):
    """The shard accepts connections."""

    KIND = "ready"
    address: str


@dataclass(frozen=True)
class Rehearsed(Message):
    """The sensor's copy has run the slots of a `Rehearse`."""

    KIND = "rehearsed"
    body: bytes  # of the last packet that it would have sent
    processor_time: float  # the seconds that its process has used so far


@dataclass(frozen=True)
class Reports(Message):
    """The participant has finished these steps."""

    KIND = "reports"
    reports: Sequence[StepReport]

    def to_wire(self) -> Wire:
        return (self.KIND, [report.to_wire() for report in self.reports])


@dataclass(frozen=True, kw_only=True)
class Fates(Message):
    """What the shard has done since its last such message."""

    KIND = "fates"
    fates: Sequence[Fate]
    rejected: Mapping[str, int]  # the messages that it refused, by reason
    awaited: Sequence[str]  # in lockstep, the participants that it is waiting for


@dataclass(frozen=True)
class Parked(Message):
    """The participant has reached the step of a pause, and can be stopped without loss."""

    KIND = "parked"
    step: int


@dataclass(frozen=True)
class Done(Message):
    """The child has no more to report."""

    KIND = "done"


LauncherMessage = Steps | NetemAddress | Rehearse | Start | Speed | Wake | Stop
ChildMessage = Here | Ready | NetemReady | Rehearsed | Reports | Fates | Parked | Done


def read_launcher_message(kind: str, fields: Fields) -> LauncherMessage | None:
    """Read what the launcher sent. Return None for a message of another protocol."""
    match kind, fields:
        case Steps.KIND, (generated, ended, readings, faults, files):
            faults = [Fault.from_stored(*fault) for fault in faults]
            return Steps(
                generated=generated, ended=ended, readings=readings, faults=faults, files=files
            )
        case NetemAddress.KIND, (name, first_step, address):
            shard = name_from_wire(name)
            assert isinstance(shard, NetemShard)
            return NetemAddress(shard=shard, first_step=first_step, address=address)
        case Start.KIND, (epoch,):
            return Start(epoch)
        case Speed.KIND, (since, speed):
            return Speed(since, speed)
        case Rehearse.KIND, (slots, padding):
            return Rehearse(slots, padding)
        case Wake.KIND, ():
            return Wake()
        case Stop.KIND, (wait_for,):
            return Stop(wait_for)
    return None


def read_child_message(sender: ProcessName, kind: str, fields: Fields) -> ChildMessage | None:
    """Read what a child sent. Return None if it is malformed, or not for `sender` to send.

    The contents of `Reports` are not checked here. Those of a device must first pass
    `launch.runtime.remote.validate`.
    """
    from_netem = isinstance(sender, NetemShard)
    match kind, fields:
        case Reports.KIND, (reports,) if not from_netem:
            return Reports([StepReport(*report) for report in reports])
        case Fates.KIND, (fates, rejected, awaited) if from_netem:
            return Fates(fates=list(map(Fate._make, fates)), rejected=rejected, awaited=awaited)
        case Here.KIND, ():
            return Here()
        case Ready.KIND, ():
            return Ready()
        case NetemReady.KIND, (str(address),) if from_netem:
            return NetemReady(address)
        case Rehearsed.KIND, (bytes(body), float(processor_time)) if not from_netem:
            return Rehearsed(body, processor_time)
        case Parked.KIND, (int(step),):
            return Parked(step)
        case Done.KIND, ():
            return Done()
    return None
