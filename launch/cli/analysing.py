"""The commands that work something out without running a network."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from launch.cli.exits import say
from launch.cli.options import Json, Overwrite, option


def fit_link(
    trace: Annotated[Path, typer.Argument(metavar="TRACE", help="A ping log, or a table.")],
    period: Annotated[float | None, option("SECONDS", "Also fit a chain over such steps.")] = None,
    rtt: Annotated[
        str, option("SHARE", "How much of a round trip one way takes: half (default) or full.")
    ] = "half",
    out: Annotated[Path | None, option("FILE", "Save the chain as CSV.", "-o", "--out")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Fit loss and delay to a trace, and print a link spec."""
    from launch.outputs import new_file
    from launch.views.link_fit import fit_object, print_fit
    from netem import fitting
    from netem.errors import InputError, located
    from netem.packet import SECOND
    from netem.spec import read_link_file
    from netem.traces import read_trace

    if period is not None and not 1e-6 <= period <= 86_400:
        raise InputError(f"--period should be from 1e-06 to 86400 seconds, not {period:g}.")
    if out and not period:
        raise InputError("--out saves the chain over steps. Give their length with --period.")
    if out and out.resolve() == trace.resolve():
        raise InputError(f"{out} is the trace itself. Choose another name for the chain.")
    step = round(period * SECOND) if period else None
    data = read_link_file(trace)
    with located(str(trace)):
        recording = read_trace(data, step, rtt)
        fit = fitting.fit_link(recording, step)
    if out and fit.chain:
        with new_file(out, overwrite) as draft:
            rows = fit.chain.transition.tolist()
            draft.write_text("".join(",".join(map(repr, row)) + "\n" for row in rows))
        recording.notes.append(f'Saved the chain. Use it as "chain {out}".')
    for note in recording.notes:
        say(note)
    if as_json:
        print(json.dumps(fit_object(fit, recording.notes)))
    else:
        print_fit(str(trace), fit, sys.stdout)


COMMANDS: dict[str, Callable[..., None]] = {"fit-link": fit_link}
