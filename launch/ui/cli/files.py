"""The commands that start no network."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from launch.ui.cli.exits import FAILED, say
from launch.ui.cli.options import Overwrite, option

RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A run's record.")]
Trust = Annotated[
    bool | None,
    typer.Option(
        "--trust/--no-trust",
        help="Run, or refuse, a record's Python code that is new to you. Default: ask.",
        show_default=False,
    ),
]


def confirm_code(source: str | Path, trust: bool | None) -> None:
    """If `source` is a record that holds code, settle whether to run it. Call this first."""
    from launch.results.record.reader import Record
    from launch.results.record.schema import is_record
    from launch.scenario.presets import PRESETS
    from launch.scenario.trust import confirm

    path = Path(source)
    if source not in PRESETS and is_record(path):
        confirm(path, Record(path).files, trust, warn=lambda text: say(f"Warning: {text}"))


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]")] = Path("scenario.toml"),
    overwrite: Overwrite = False,
) -> None:
    """Write a commented scenario file to start from."""
    from importlib.resources import files

    from launch.outputs import new_file

    with new_file(file, overwrite) as draft:
        draft.write_bytes((files("launch") / "scenario" / "template.toml").read_bytes())
    print(f"Wrote {file}. Run it with: launch run {shlex.quote(str(file))}")


def list_() -> None:
    """List the estimators, plants and link models."""
    from launch.scenario.presets import PLANTS
    from launch.studies.papers import PAPERS
    from launch.system.faults.parse import ACTIONS
    from netem.spec import FORMS

    sections = {
        "On the sensors (--algorithm NAME[:OPTION=VALUE])": _estimators("nodes"),
        "At the base station (--base NAME[:OPTION=VALUE])": _estimators("base"),
        "Plants (--plant)": {name: plant.__doc__ or "" for name, plant in PLANTS.items()},
        "Links (--link, --uplink)": FORMS,
        'Faults (--fault "STEP: FAULT", launch fault RUN FAULT)': {
            f"{action} {words}": about for action, (words, about) in ACTIONS.items()
        },
        "Experiments (launch paper NAME)": {name: paper.about for name, paper in PAPERS.items()},
    }
    blocks = []
    for title, lines in sections.items():
        width = max(map(len, lines))
        rows = [f"  {name:{width}}  {about}" for name, about in lines.items()]
        blocks.append("\n".join([title, *rows]))
    print("\n\n".join(blocks))


def _estimators(location: str) -> dict[str, str]:
    """Describe in one line each estimator that can run at `location`."""
    from launch.system.estimator_options import option_types
    from launch.system.registry import LOCATIONS, plugins

    lines = {}
    for name, kind in LOCATIONS[location].items():
        about = (kind.__doc__ or "").partition("\n")[0].rstrip(".")
        options = ", ".join(option_types(kind))
        lines[name] = f"{about} [{options}]" if options else about
    lines |= {name: f"Installed: {point.value}" for name, point in plugins(location).items()}
    lines["FILE.py:CLASS"] = "Your own"
    return lines


def export(
    run: RunArgument,
    table: Annotated[
        str,
        typer.Argument(
            metavar="TABLE", help="estimates, packets, readings, truth, faults or gated."
        ),
    ],
    out: Annotated[
        Path | None, option("FILE", "Write a .csv, .tsv, .parquet, .npz or .mat.", "-o", "--out")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Print one of a run's tables as CSV, or write it to a file."""
    from launch.results.record.export import export, write_csv
    from launch.results.record.reader import Record
    from netem import InputError

    if not run.exists() and Path(table).is_file():
        raise InputError(f"The record comes first. Write: launch export {shlex.quote(table)} {run}")
    record = Record(run)
    if out is not None and out.exists() and out.samefile(run):
        raise InputError(f"{out} is the record itself. Choose another name for the table.")
    rows = record.table(table)
    if table == "truth" and "hold_rmse_unseen" in record.summary["reference"]:
        say(f"{run} is of a real log, which has no truth: the table is empty.")
    if out is None:
        write_csv(rows, sys.stdout)
    else:
        export(rows, out, overwrite)


def check(run: RunArgument, trust: Trust = None) -> None:
    """Compute a run's estimates again from its record."""
    from launch.results.record.reader import Record
    from launch.runtime.verify import check

    confirm_code(run, trust)
    record = Record(run)
    result = check(record)
    steps = result.steps
    compared = result.compared
    difference = result.largest_difference
    if steps < record.steps:
        say(f"A process was lost in step {steps}, so only the steps before it can be checked.")
    for warning in result.warnings:
        say(warning)
    for key, (step, reason) in result.corrected.items():
        print(
            f"{key} has been corrected since this record was made: {reason}. "
            f"Its estimates differ from step {step} on, and are not compared from there."
        )
    if result.disagreement:
        say(f"{run} does not agree: {result.disagreement} differs by {difference:.1e} (relative).")
        raise typer.Exit(FAILED)
    if result.corrected:
        print(f"For the corrected results, run: launch run {shlex.quote(str(run))}")
    if compared or not result.corrected:
        which = "The other" if result.corrected else "All"
        print(
            f"{which} {compared} estimates agree. "
            f"The largest relative difference is {difference:.1g}."
        )


COMMANDS: dict[str, Callable[..., None]] = {
    "init": init,
    "list": list_,
    "export": export,
    "check": check,
}
