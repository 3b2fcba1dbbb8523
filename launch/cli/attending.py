"""The commands for a run that is going, from another shell or host."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import launch
from launch.cli.browsing import RunArgument
from launch.cli.exits import say
from launch.cli.options import Web, option

_TICK = 0.1  # seconds


def fault(
    run: RunArgument,
    words: Annotated[
        list[str], typer.Argument(metavar="FAULT...", help='As "kill 3". `launch list` has all.')
    ],
    step: Annotated[int | None, option("N", "When. Default: as soon as can be.")] = None,
) -> None:
    """Break or mend something in a run that is going."""
    from launch.faults.desk import order_fault
    from launch.faults.language import quoted
    from launch.record.reader import Record

    text = words[0] if len(words) == 1 else " ".join(map(quoted, words))
    say(order_fault(Record(run).path, text, step), sys.stdout)


def watch(
    run: RunArgument,
    web: Web = False,
    speed: Annotated[float, option("TIMES", "Of playback. Default: 1.")] = 1.0,
    port: Annotated[int, option("N", "For --web. Default: a free one.")] = 0,
) -> None:
    """Attach to a run that is going, or play a finished one back."""
    from launch.record.player import Player
    from launch.views import print_summary, watching

    if not 0 < speed <= 1000 or not 0 <= port < 65536:
        raise launch.InputError(
            "--speed should be over 0 and at most 1000, and --port under 65536."
        )
    player = Player(run, speed)
    if web:
        from launch.web import require_bokeh

        require_bokeh()
        from launch.web.server import serve

        return serve(run, speed, port, lambda address: say(f"Watch at {address} (Ctrl-C ends it)"))
    with watching(player.board.record.summary["name"], True, sys.stdout) as show:
        while not player.over:
            player.tick()
            show(player.board)
            time.sleep(_TICK)
    return print_summary(player.board.record.summary, sys.stdout)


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
    from launch.hosts import device
    from launch.hosts.keyring import Ticket
    from launch.hosts.readings import source_of

    ticket = Ticket.read(join)
    if id not in (None, ticket.name):
        raise launch.InputError(
            f'{join} is the key of sensor "{ticket.name}", not "{id}". Change --id or --join.'
        )
    source = source_of(readings, lambda warning: say(f"Warning: {warning}")) if readings else None
    device.join(ticket, source, say)
    say("The run has ended.")


COMMANDS: dict[str, Callable[..., None]] = {"watch": watch, "fault": fault, "node": node}
