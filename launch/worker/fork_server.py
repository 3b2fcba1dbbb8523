"""The fork server. It imports numpy and builds the system once, and its children share both.

It reads commands on standard input, and writes events to standard output (see `fork_protocol`).
Standard input closes however the launcher ends, and then the server and all its children exit. A
child notices that through its lifeline, a pipe whose other end only the server holds.

Where forking is not safe, each child is an interpreter of its own, which reads one command. The
server also starts such children if a user's code has started threads, since a fork copies none.
"""

import gc
import os
import select
import signal
import subprocess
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
from launch.system.names import NetemShard, ProcessName, title_of
from launch.worker.control_protocol import ProcessSpec
from launch.worker.fork_protocol import (
    Failed,
    Reaped,
    ServerEvent,
    Signal,
    SignalChild,
    StartChild,
    Started,
    read_command,
)
from launch.worker.netem_process import NetemProcess
from launch.worker.node_process import NodeProcess
from netem import InputError
from netem.scheduling import prefer_latency

_STDIN = 0
_LONGEST_EVENT = 4000  # bytes. Up to 4096, writes to a shared pipe do not interleave.


def main(mode: str) -> None:
    """Serve if `mode` is "fork", and otherwise become the one child that is asked for."""
    # Whatever an estimator prints goes to standard error, and spoils neither events nor --json.
    events = os.dup(1)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    np.seterr(all="ignore")  # Divergence shows in the scores.
    unpacker = msgpack.Unpacker(max_buffer_size=0)
    own_threads = _count_threads()
    scenario = _next_message(unpacker)
    tables, contents, disk_paths = scenario
    builder = SystemBuilder(RunConfig.from_tables(tables), ScenarioFiles(contents, disk_paths))
    if mode != "fork":
        command = read_command(_next_message(unpacker))
        assert isinstance(command, StartChild)
        _run_child(builder, command.spec, events, lifeline=_STDIN)
    # Designs that are made once are made here, and then shared.
    builder.participants(builder.config.names[0])
    builder.participants(BASE)
    # The garbage collector writes to every object that it visits, which would unshare their pages.
    gc.freeze()
    gc.set_threshold(RARE_COLLECTIONS)
    has_threads = _count_threads() > own_threads
    _serve(builder, unpacker, events, msgpack.packb(scenario) if has_threads else None)


def _count_threads() -> int:
    """The threads of this process, with those that compiled libraries have started."""
    try:
        return len(os.listdir("/proc/self/task"))  # noqa: PTH208
    except OSError:
        return threading.active_count()


def _next_message(unpacker: msgpack.Unpacker) -> Any:
    while (message := next(unpacker, None)) is None:
        if not _read_input(unpacker):
            os._exit(0)
    return message


def _read_input(unpacker: msgpack.Unpacker) -> bool:
    """Wait for more of standard input. Return False if it has closed."""
    data = os.read(_STDIN, 1 << 20)
    unpacker.feed(data)
    return bool(data)


def _serve(
    builder: SystemBuilder, unpacker: msgpack.Unpacker, events: int, spawn_with: bytes | None
) -> NoReturn:
    """Obey commands. Children are forked, unless `spawn_with` has the scenario for new ones."""
    spawned: dict[ProcessName, subprocess.Popen[bytes]] = {}  # Each holds its child's lifeline.
    lifeline, lifeline_writer = os.pipe()
    # SIGCHLD writes to this pipe, so that one select() waits for both commands and exits.
    wakeup, wakeup_writer = os.pipe()
    os.set_blocking(wakeup_writer, False)
    signal.set_wakeup_fd(wakeup_writer, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    children: dict[int, ProcessName] = {}  # by pid
    try:
        while True:
            for command in map(read_command, unpacker):
                if isinstance(command, SignalChild):
                    _signal(children, command)
                    continue
                if spawn_with:
                    spawned[command.spec.name] = _spawn(spawn_with, command, events)
                    children[spawned[command.spec.name].pid] = command.spec.name
                    continue
                pid = os.fork()  # This is safe, because the server has no threads and no sockets.
                if pid == 0:
                    _detach_from_server([lifeline_writer, wakeup, wakeup_writer])
                    _run_child(builder, command.spec, events, lifeline)
                children[pid] = command.spec.name
            readable, _, _ = select.select([_STDIN, wakeup], [], [])
            if wakeup in readable:
                os.read(wakeup, 4096)
                for event in _reap(children):
                    _send_event(events, event)
            if _STDIN in readable and not _read_input(unpacker):
                break
    except OSError as error:
        _send_event(events, Failed(None, f"a process could not be started: {error.strerror}."))
    finally:
        # A child that has been stopped cannot notice its lifeline.
        for pid in children:
            os.kill(pid, Signal.SIGKILL)
        for pid in children:
            os.waitpid(pid, 0)
    os._exit(0)


def _spawn(scenario: bytes, command: StartChild, events: int) -> subprocess.Popen[bytes]:
    """Start a child as a new interpreter, with the command line of this one."""
    child = subprocess.Popen([*sys.orig_argv[:-1], "spawn"], stdin=subprocess.PIPE, stdout=events)
    assert child.stdin
    with suppress(BrokenPipeError):  # Its exit is reported like any other.
        child.stdin.write(scenario + msgpack.packb(command.to_wire()))
        child.stdin.flush()
    return child


def _signal(children: dict[int, ProcessName], command: SignalChild) -> None:
    for pid, name in children.items():
        if name == command.name:
            os.kill(pid, command.number)


def _reap(children: dict[int, ProcessName]) -> Iterator[Reaped]:
    while children:
        pid, status = os.waitpid(-1, os.WNOHANG)
        if pid == 0:
            return
        if pid in children:  # A user's code may have children of its own.
            yield Reaped(children.pop(pid), os.waitstatus_to_exitcode(status))


def _detach_from_server(descriptors: list[int]) -> None:
    """In a new child, give up the server's signal handling, its pipes and its input."""
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for descriptor in descriptors:
        os.close(descriptor)
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)


def _run_child(builder: SystemBuilder, spec: ProcessSpec, events: int, lifeline: int) -> NoReturn:
    try:
        if builder.config.clock == "realtime":
            prefer_latency()  # ZeroMQ's threads inherit it, so no packet waits behind a filter.
        watcher = threading.Thread(target=_exit_when_closed, args=[lifeline], daemon=True)
        watcher.start()
        _send_event(events, Started(spec.name, os.getpid()))
        process_class = NetemProcess if isinstance(spec.name, NetemShard) else NodeProcess
        # This variable keeps the sockets open until the launcher has received everything.
        process = process_class(zmq.Context(), builder, spec)
        process.run()
        watcher.join()
    except (RunError, InputError) as error:
        _send_event(events, Failed(spec.name, _shortened(str(error))))
        _exit_when_closed(lifeline)  # Its last reports may still be on their way.
    except BaseException:
        crash = f"{title_of(spec.name)} crashed:\n{traceback.format_exc()}"
        _send_event(events, Failed(spec.name, _shortened(crash)))
    finally:
        os._exit(1)


def _exit_when_closed(lifeline: int) -> NoReturn:
    os.read(lifeline, 1)
    os._exit(0)


def _shortened(text: str) -> str:
    """Cut the middle out of a text that is too long for one event."""
    data = text.encode(errors="replace")
    half = _LONGEST_EVENT // 2 - 200
    if len(data) > 2 * half:
        data = data[:half] + b"\n...\n" + data[-half:]
    return data.decode(errors="ignore")


def _send_event(events: int, event: ServerEvent) -> None:
    with suppress(BrokenPipeError):
        os.write(events, msgpack.packb(event.to_wire()))
