"""Where a running launcher takes orders for faults, and how to give it one.

Its address and token are in RUN.live, which only the run's owner can read.
"""

import json
import os
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import zmq

from netem import InputError
from netem.sockets import DealerClient, RouterServer

_OPERATOR = "operator"
_PATIENCE = 10.0  # seconds


def _note_of(record: Path) -> Path:
    return record.with_name(f"{record.name}.live")


class FaultServer:
    def __init__(self, record: Path) -> None:
        self._note, token = _note_of(record), secrets.token_hex(16)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._hub = RouterServer(self._context, token, [_OPERATOR])
        # The run can do without it, and says for itself if the folder is full or unwritable.
        with suppress(OSError):
            self._note.unlink(missing_ok=True)
            with os.fdopen(
                os.open(self._note, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w"
            ) as file:
                json.dump({"address": self._hub.address, "token": token, "pid": os.getpid()}, file)

    def serve(self, order: Callable[[str, int | None, Path], str]) -> None:
        """`order(text, step, folder)` returns what will happen, or raises InputError."""
        for _, kind, fields in self._hub.receive():
            match kind, fields:
                case "fault", (str(text), int() | None as step, str(folder)):
                    try:
                        self._hub.send(_OPERATOR, "done", order(text, step, Path(folder)))
                    except InputError as error:
                        self._hub.send(_OPERATOR, "declined", str(error))

    def close(self) -> None:
        with suppress(OSError):
            self._note.unlink(missing_ok=True)
        self._context.destroy(linger=0)


def contact_of(record: Path) -> tuple[str, str] | None:
    """The desk's address and token, if the run is still going."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        note = json.loads(_note_of(record).read_text())
        if os.name == "posix":
            os.kill(note["pid"], 0)  # This only asks whether it is there.
        if note["address"].startswith("tcp://127.0.0.1:"):
            return note["address"], note["token"]
    return None


def send_live_fault(record: Path, text: str, step: int | None = None) -> str:
    """Returns the launcher's word of what will happen."""
    if (contact := contact_of(record)) is None:
        raise InputError(f"{record} is not running. For a new run, give --fault or [[faults]].")
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
    try:
        fault_server = DealerClient(
            context, *contact, _OPERATOR, incarnation=time.time_ns(), timeout=_PATIENCE
        )
        fault_server.send("fault", text, step, str(Path.cwd()))
        while fault_server.socket.poll(round(1000 * _PATIENCE)):
            kind, fields = fault_server.next()
            if kind == "declined":
                raise InputError(fields[0])
            if kind == "done":
                return str(fields[0])
    except ConnectionError:
        pass
    finally:
        context.destroy(linger=0)
    raise InputError(f"{record} did not answer. See whether it is still running, and try again.")
