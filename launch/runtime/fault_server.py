"""The socket on which a running launcher takes live faults, and the client that sends one.

Its address and token are in RUN.live, which only the run's owner can read. A client sends one
`FaultRequest`, and is answered with `Accepted` or `Declined`.
"""

import json
import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import zmq

from launch.worker.messages import Message
from netem import InputError
from netem.sockets import DealerClient, Fields, RouterServer

_OPERATOR = "operator"  # the name with which every client logs in
_ANSWER_TIMEOUT = 10.0  # seconds


@dataclass(frozen=True, kw_only=True)
class FaultRequest(Message):
    """A user asks for a fault."""

    KIND = "fault"
    text: str
    step: int | None  # None means as soon as possible.
    folder: str  # the user's working directory, for the files that the fault names


@dataclass(frozen=True)
class Accepted(Message):
    """The fault is in the schedule."""

    KIND = "done"
    outcome: str  # what will happen, and in which step


@dataclass(frozen=True)
class Declined(Message):
    """The fault cannot be applied."""

    KIND = "declined"
    reason: str


class FaultServer:
    """Takes live faults for the run that is written to `record`."""

    def __init__(self, record: Path) -> None:
        token = secrets.token_hex(16)
        self._contact_file = _contact_file(record)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._server = RouterServer(self._context, token, [_OPERATOR])
        contact = {"address": self._server.address, "token": token, "pid": os.getpid()}
        # The run can do without this file. It reports a full or unwritable folder by itself.
        with suppress(OSError):
            self._contact_file.unlink(missing_ok=True)
            descriptor = os.open(self._contact_file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            with os.fdopen(descriptor, "w") as file:
                json.dump(contact, file)

    def serve(self, add_fault: Callable[[str, int | None, Path], str]) -> None:
        """Answer the requests that are waiting. It never blocks.

        Args:
            add_fault: Is given the text, the step and the folder of a request. It returns what
                will happen, or raises InputError.
        """
        for _, kind, fields in self._server.receive():
            request = _read_request(kind, fields)
            if request is None:
                continue
            answer: Accepted | Declined
            try:
                answer = Accepted(add_fault(request.text, request.step, Path(request.folder)))
            except InputError as error:
                answer = Declined(str(error))
            self._server.send(_OPERATOR, *answer.to_wire())

    def close(self) -> None:
        with suppress(OSError):
            self._contact_file.unlink(missing_ok=True)
        self._context.destroy(linger=0)


def fault_server_contact(record: Path) -> tuple[str, str] | None:
    """The address and token of the fault server, if the run of `record` is still going."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        contact = json.loads(_contact_file(record).read_text())
        if os.name == "posix":
            os.kill(contact["pid"], 0)  # This only asks whether the process exists.
        if contact["address"].startswith("tcp://127.0.0.1:"):
            return contact["address"], contact["token"]
    return None


def send_live_fault(record: Path, text: str, step: int | None = None) -> str:
    """Add a fault to a run that is going, and return the launcher's account of what will happen.

    Args:
        record: The run's record file.
        text: The fault, such as "kill 3".
        step: The step in which it takes effect. By default that is as soon as possible.

    Raises:
        InputError: The run is over or does not answer, or it declines the fault.
    """
    contact = fault_server_contact(record)
    if contact is None:
        raise InputError(f"{record} is not running. For a new run, give --fault or [[faults]].")
    address, token = contact
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    try:
        client = DealerClient(
            context, address, token, _OPERATOR, incarnation=time.time_ns(), timeout=_ANSWER_TIMEOUT
        )
        client.send(*FaultRequest(text=text, step=step, folder=str(Path.cwd())).to_wire())
        while client.socket.poll(round(1000 * _ANSWER_TIMEOUT)):
            match _read_answer(*client.next()):
                case Accepted(outcome):
                    return outcome
                case Declined(reason):
                    raise InputError(reason)
    except ConnectionError:
        pass
    finally:
        context.destroy(linger=0)
    raise InputError(f"{record} did not answer. See whether it is still running, and try again.")


def _contact_file(record: Path) -> Path:
    return record.with_name(f"{record.name}.live")


def _read_request(kind: str, fields: Fields) -> FaultRequest | None:
    match kind, fields:
        case FaultRequest.KIND, (str(text), int() | None as step, str(folder)):
            return FaultRequest(text=text, step=step, folder=folder)
    return None


def _read_answer(kind: str, fields: Fields) -> Accepted | Declined | None:
    match kind, fields:
        case Accepted.KIND, (str(outcome),):
            return Accepted(outcome)
        case Declined.KIND, (str(reason),):
            return Declined(reason)
    return None
