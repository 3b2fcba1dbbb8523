"""The commands that work something out without running a network."""

import json
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import launch
from launch.ui.cli.exits import say
from launch.ui.cli.files import Trust, confirm_code
from launch.ui.cli.options import (
    Json,
    Overwrite,
    PresetFlags,
    ScenarioArgument,
    ScenarioFlags,
    grouped,
    option,
)


def fit_link(
    trace: Annotated[Path, typer.Argument(metavar="TRACE", help="A ping log, or a table.")],
    period: Annotated[
        str | None, option("TIME", "Also fit a chain over steps of this length.")
    ] = None,
    rtt: Annotated[
        str, option("SHARE", "How much of a round trip one way takes: half (default) or full.")
    ] = "half",
    out: Annotated[Path | None, option("FILE", "Save the chain as CSV.", "-o", "--out")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Fit loss and delay to a trace, and print a link spec."""
    from launch.inputs.durations import parse_seconds
    from launch.outputs import new_file
    from launch.ui.terminal.link_fit import fit_object, print_fit
    from netem import fitting
    from netem.errors import InputError, located
    from netem.packet import SECOND
    from netem.spec import read_link_file
    from netem.traces import read_trace

    with located("--period"):
        seconds = None if period is None else parse_seconds(period)
    if seconds is not None and not 1e-6 <= seconds <= 86_400:
        raise InputError(f"--period should be from 1e-06 to 86400 seconds, not {seconds:g}.")
    if out and not period:
        raise InputError("--out saves the chain over steps. Give their length with --period.")
    if out and out.resolve() == trace.resolve():
        raise InputError(f"{out} is the trace itself. Choose another name for the chain.")
    step = round(seconds * SECOND) if seconds else None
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


def design(
    scenario: ScenarioArgument,
    preset: PresetFlags,
    flags: ScenarioFlags,
    accuracy: Annotated[
        float, option("SHARE", "The disagreement that consensus may leave. Default: 0.01.")
    ] = 0.01,
    out: Annotated[
        Path | None, option("FILE", "Save gains as .npz or .mat.", "-o", "--out")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    trust: Trust = None,
) -> None:
    """Predict gains, errors and limits, without running."""
    from launch.scenario import load
    from launch.studies.design.analysis import design
    from launch.studies.design.gain_files import save_gains
    from launch.ui.terminal.design import print_design

    if not 0 < accuracy < 1:
        raise launch.InputError("--accuracy is the share of a disagreement to leave, such as 0.01.")
    confirm_code(scenario, trust)
    loaded = load(scenario, asdict(flags), **asdict(preset), to_run=False)
    for remark in loaded.remarks:
        say(remark)
    findings, gains = design(loaded.builder, accuracy)
    if out:
        if out.exists() and any(map(out.samefile, loaded.inputs)):
            raise launch.InputError(f"{out} is an input of this scenario. Choose another name.")
        variables = save_gains(gains, out, overwrite)
        say(f"Saved in {out}: {', '.join(variables)}.")
    if as_json:
        print(json.dumps(findings))
    else:
        print_design(findings, gains, sys.stdout)


def paper(
    name: Annotated[str, typer.Argument(metavar="NAME", help='One that "launch list" shows.')],
    out: Annotated[
        Path, option("FOLDER", "For the figures. Default: papers.", "-o", "--out")
    ] = Path("papers"),
    effort: Annotated[float, option("FACTOR", "Scales the number of runs. Default: 1.")] = 1.0,
    seed: Annotated[int, option("N", "The seed of the first run.")] = 1,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Repeat a published experiment, with figures."""
    from launch.studies.papers import reproduce
    from launch.ui.terminal.paper import paper_object, print_paper

    if any(path.is_file() for path in (out, *out.parents)):
        raise launch.InputError(f"--out: {out} cannot be a folder, since a file has that name.")
    rows, files = reproduce(name, folder=out, effort=effort, seed=seed, overwrite=overwrite)
    if as_json:
        print(json.dumps(paper_object(name, rows, files)))
    else:
        print_paper(rows, files, sys.stdout)


COMMANDS: dict[str, Callable[..., None]] = {
    "design": grouped(design),
    "fit-link": fit_link,
    "paper": paper,
}
