"""The fork server. It imports numpy and builds the blueprint once, and its children share both.

It reads msgpack orders on standard input: first the scenario, then jobs and signals. It and its
children write events to standard output. When standard input closes, as it does however the
launcher ends, they all exit.
"""

import gc
import os
import select
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NoReturn

import msgpack
import numpy as np
import zmq

from estimation.setting import BASE
from launch.errors import RunError
from launch.process_settings import RARE_COLLECTIONS
from launch.system.builder import SystemBuilder
from launch.system.config import RunConfig
from launch.system.files import ScenarioFiles
from launch.system.names import NETEM, role_of, title_of
from launch.worker.control_channel import ProcessSpec
from launch.worker.netem_process import NetemProcess
from launch.worker.node_process import NodeProcess
from netem import InputError
from netem.codec import decode
from netem.scheduling import prefer_latency

_ORDERS = 0
_LONGEST_EVENT = 4000  # bytes. Up to 4096, writes to a shared pipe do not interleave.


def main(mode: str) -> None:
    # Whatever an estimator prints goes to standard error, and spoils neither events nor --json.
    events = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    np.seterr(all="ignore")  # Divergence shows in the scores.
    unpacker = msgpack.Unpacker(max_buffer_size=0)
    tables, contents, origins = _next_order(unpacker)
    builder = SystemBuilder(RunConfig.from_tables(tables), ScenarioFiles(contents, origins))
    if mode != "fork":
        _work(builder, ProcessSpec.of(decode(_next_order(unpacker)[1])), events, lifeline=_ORDERS)
    # Designs that are made once are made here, and then shared.
    builder.participant(builder.config.names[0])
    builder.participant(BASE)
    # The collector writes to every object that it visits, which would unshare their pages.
    gc.freeze()
    gc.set_threshold(RARE_COLLECTIONS)
    _serve(builder, unpacker, events)


def _next_order(unpacker: msgpack.Unpacker) -> Any:
    while (order := next(unpacker, None)) is None:
        if not _read_orders(unpacker):
            os._exit(0)
    return order


def _read_orders(unpacker: msgpack.Unpacker) -> bool:
    data = os.read(_ORDERS, 1 << 20)
    unpacker.feed(data)
    return bool(data)


def _serve(builder: SystemBuilder, unpacker: msgpack.Unpacker, events: int) -> NoReturn:
    lifeline, held_end = os.pipe()
    wakeup, wakeup_end = os.pipe()
    os.set_blocking(wakeup_end, False)
    signal.set_wakeup_fd(wakeup_end, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    children: dict[int, str] = {}
    try:
        while True:
            for kind, *fields in unpacker:
                if kind == "signal":
                    for pid in (pid for pid, name in children.items() if name == fields[0]):
                        os.kill(pid, fields[1])
                    continue
                spec = ProcessSpec.of(decode(fields[0]))
                # This process has no threads and no sockets, so it is safe to fork.
                if (pid := os.fork()) == 0:
                    signal.set_wakeup_fd(-1)
                    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                    for descriptor in (held_end, wakeup, wakeup_end):
                        os.close(descriptor)
                    os.dup2(os.open(os.devnull, os.O_RDONLY), _ORDERS)
                    _work(builder, spec, events, lifeline)
                children[pid] = spec.name
            ready = select.select([_ORDERS, wakeup], [], [])[0]
            if wakeup in ready:
                os.read(wakeup, 4096)
                for name, status in _reap(children):
                    _tell(events, "exited", name, status)
            if _ORDERS in ready and not _read_orders(unpacker):
                break
    except OSError as error:
        _tell(events, "failed", "", f"a process could not be started: {error.strerror}.")
    finally:
        # A child that has been stopped cannot notice its lifeline.
        for pid in children:
            os.kill(pid, signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)
    os._exit(0)


def _reap(children: dict[int, str]) -> Iterator[tuple[str, int]]:
    while children and (ended := os.waitpid(-1, os.WNOHANG))[0]:
        yield children.pop(ended[0]), os.waitstatus_to_exitcode(ended[1])


def _work(builder: SystemBuilder, spec: ProcessSpec, events: int, lifeline: int) -> NoReturn:
    try:
        if builder.config.clock == "realtime":
            prefer_latency()  # ZeroMQ's threads inherit it, so no packet waits behind a filter.
        watcher = threading.Thread(target=_exit_when_closed, args=[lifeline], daemon=True)
        watcher.start()
        _tell(events, "started", spec.name, os.getpid())
        # Its sockets are held until the launcher has heard everything, so nothing need linger.
        child = (NetemProcess if role_of(spec.name) == NETEM else NodeProcess)(
            zmq.Context(), builder, spec
        )
        child.live()
        watcher.join()
    except (RunError, InputError) as error:
        _tell(events, "failed", spec.name, _shortened(str(error)))
        _exit_when_closed(lifeline)  # Its last reports may still be on their way.
    except BaseException:
        crash = f"{title_of(spec.name)} crashed:\n{traceback.format_exc()}"
        _tell(events, "failed", spec.name, _shortened(crash))
    finally:
        os._exit(1)


def _exit_when_closed(lifeline: int) -> NoReturn:
    os.read(lifeline, 1)
    os._exit(0)


def _shortened(text: str) -> str:
    data, half = text.encode(errors="replace"), _LONGEST_EVENT // 2 - 200
    if len(data) > 2 * half:
        data = data[:half] + b"\n...\n" + data[-half:]
    return data.decode(errors="ignore")


def _tell(events: int, *event: object) -> None:
    with suppress(BrokenPipeError):
        os.write(events, msgpack.packb(event))
