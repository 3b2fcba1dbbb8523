"""The commands for a run that is going, from another shell or host."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import launch
from launch.ui.cli.exits import say
from launch.ui.cli.files import RunArgument
from launch.ui.cli.options import Web, option

_TICK = 0.1  # seconds


def fault(
    run: RunArgument,
    words: Annotated[
        list[str], typer.Argument(metavar="FAULT...", help='As "kill 3". `launch list` has all.')
    ],
    step: Annotated[
        int | None, option("N", "The step of the fault. Default: the earliest.")
    ] = None,
) -> None:
    """Inject or clear a fault in a run that is going."""
    from launch.results.record.reader import Record
    from launch.runtime.fault_server import send_live_fault
    from launch.system.faults.parse import quoted

    text = words[0] if len(words) == 1 else " ".join(map(quoted, words))
    say(send_live_fault(Record(run).path, text, step), sys.stdout)


def watch(
    run: RunArgument,
    web: Web = False,
    speed: Annotated[float, option("TIMES", "The playback speed. Default: 1.")] = 1.0,
    port: Annotated[int, option("N", "For --web. Default: a free one.")] = 0,
) -> None:
    """Attach to a run that is going, or play a finished one back."""
    from launch.ui.replay.player import Player
    from launch.ui.replay.verdicts import summary_with_verdicts
    from launch.ui.terminal import print_summary, watching

    if not 0 < speed <= 1000 or not 0 <= port < 65536:
        raise launch.InputError(
            "--speed should be over 0 and at most 1000, and --port under 65536."
        )
    player = Player(run, speed)
    if web:
        from launch.ui.web import require_bokeh

        require_bokeh()
        from launch.ui.web.server import serve

        return serve(run, speed, port, lambda address: say(f"Watch at {address} (Ctrl-C ends it)"))
    with watching(player.run_state.record.summary["name"], True, sys.stdout) as show:
        while not player.over:
            player.tick()
            show(player.run_state)
            time.sleep(_TICK)
    return print_summary(summary_with_verdicts(player.run_state.record), sys.stdout)


def node(
    join: Annotated[Path, option("FILE", "The sensor's key file, from the run's .keys folder.")],
    id: Annotated[
        str | None, option("ID", "The sensor. Default: the one that FILE is for.")
    ] = None,
    readings: Annotated[
        str | None, option("SOURCE", "- for standard input, or FILE.py:NAME. Default: simulated.")
    ] = None,
) -> None:
    """Be one sensor of a run that was started with --outside."""
    from launch.runtime.remote import device
    from launch.runtime.remote.device_input import open_source
    from launch.runtime.remote.keys import JoinCredentials

    credentials = JoinCredentials.read(join)
    if id not in (None, credentials.name):
        raise launch.InputError(
            f'{join} is the key of sensor "{credentials.name}", not "{id}". Change --id or --join.'
        )
    source = open_source(readings, lambda warning: say(f"Warning: {warning}")) if readings else None
    device.join(credentials, source, say)
    say("The run has ended.")


COMMANDS: dict[str, Callable[..., None]] = {"watch": watch, "fault": fault, "node": node}
