"""The commands that run a network."""

import json
import shlex
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import launch
from launch.ui.cli.exits import INTERRUPTED, say
from launch.ui.cli.files import Trust, confirm_code
from launch.ui.cli.options import OutputFlags, PresetFlags, ScenarioFlags, grouped, option

if TYPE_CHECKING:
    from launch.scenario import Scenario

_PRESET_HELP = {
    "ring": "Run a ring of sensors.",
    "line": "Run a line of sensors.",
    "star": "Run a star, with sensor 0 at its centre.",
    "tree": "Run a binary tree, whose root alone has an uplink.",
    "grid": "Run a grid of sensors.",
    "complete": "Run a network in which all sensors are linked.",
    "geometric": "Run randomly placed sensors, linked within radio range.",
}


@dataclass
class LogFlags:
    time: Annotated[str | None, option("COL", "The column of times, by name or number.")] = None
    sensor: Annotated[str | None, option("COL", "The column of ids, in a long table.")] = None
    value: Annotated[str | None, option("COL", "The column of readings.")] = None
    where: Annotated[
        list[str] | None, option("COL=VALUE", "Read only the rows with this value. Repeatable.")
    ] = None
    interval: Annotated[str | None, option("TIME", "The log's spacing, such as 30s.")] = None
    missing: Annotated[list[str] | None, option("WORD", "Means no reading. Repeatable.")] = None
    date_order: Annotated[str | None, option("ORDER", "dmy, mdy or ymd.")] = None
    timezone: Annotated[str | None, option("ZONE", "The time zone of the log's times.")] = None
    decimal: Annotated[str | None, option("MARK", "The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, option("NAME", "The code page, such as cp1251.")] = None
    sheet: Annotated[str | None, option("NAME", "The workbook's sheet.")] = None


@dataclass
class StudyFlags:
    positions: Annotated[Path | None, option("FILE", "Link the sensors by their positions.")] = None
    range: Annotated[float | None, option("DISTANCE", "The radio range, with --positions.")] = None
    gate: Annotated[
        float | None, option("SIGMAS", "Also run kalman behind a gate, such as 12.")
    ] = None
    save_scenario: Annotated[Path | None, option("FILE", "Save the fit, to run or sweep.")] = None


def _preset_command(topology: str) -> Callable[..., None]:
    """Make the command that runs the preset called `topology`."""

    def command(
        context: typer.Context, preset: PresetFlags, flags: ScenarioFlags, output: OutputFlags
    ) -> None:
        _start_interpreters_early(context, flags)
        from launch.scenario import load

        _run_scenario(load(topology, asdict(flags), **asdict(preset)), output, context)

    command.__doc__ = _PRESET_HELP[topology]
    return command


@dataclass
class NetworkFileFlags:
    range: Annotated[
        float | None, option("DISTANCE", "The radio range, if FILE has positions.")
    ] = None
    channel: Annotated[int | None, option("N", "A k7 trace's channel. Default: hop over all.")] = (
        None
    )
    directed: Annotated[bool, typer.Option("--directed", help="Edges go one way.")] = False
    plant: Annotated[str | None, option("NAME", "tracking (the default) or heat.")] = None


def mesh(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    network: NetworkFileFlags,
    flags: ScenarioFlags,
    output: OutputFlags,
) -> None:
    """Run on an edge list, positions or a k7 trace."""
    from launch.scenario.from_network import from_network_file

    overrides = asdict(flags) | {"range": network.range, "channel": network.channel}
    scenario = from_network_file(file, overrides, network.plant, network.directed)
    _run_scenario(scenario, output, context)


def run(
    context: typer.Context,
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO.toml")],
    flags: ScenarioFlags,
    output: OutputFlags,
    trust: Trust = None,
) -> None:
    """Run your own scenario file, or a record's scenario again."""
    _start_interpreters_early(context, flags)
    from launch.scenario import load

    confirm_code(scenario, trust)
    _run_scenario(load(scenario, asdict(flags)), output, context)


def data(
    context: typer.Context,
    log: Annotated[Path, typer.Argument(metavar="LOG")],
    log_flags: LogFlags,
    study: StudyFlags,
    flags: ScenarioFlags,
    output: OutputFlags,
) -> None:
    """Fit a model to half of a real log, and run the other half."""
    from launch.outputs import new_file, refuse_existing
    from launch.scenario import resolve
    from launch.scenario.from_log import LogStudy, from_log, scenario_text

    saved = study.save_scenario
    if saved:
        in_use = [path.resolve() for path in (log, study.positions, output.out) if path]
        if saved.resolve() in in_use:
            raise launch.InputError(f"{saved} is in use by this run. Choose another name.")
        refuse_existing(saved, output.overwrite)
    options = {name: value for name, value in asdict(log_flags).items() if value is not None}
    raw = from_log(log, options, LogStudy(study.positions, study.range, study.gate))
    if study.gate is not None and flags.base:
        gated_filter = raw.tables["estimators"]["base"][-1]
        flags.base = [label for label in flags.base if label != "none"] + [gated_filter]
    scenario = resolve(raw, asdict(flags))
    if saved:
        with new_file(saved, output.overwrite) as draft:
            draft.write_text(scenario_text(scenario, saved.parent) + "\n", encoding="utf-8")
        scenario.notes.append(f"Saved the scenario as {saved}.")
    _run_scenario(scenario, output, context)


def _start_interpreters_early(context: typer.Context, flags: ScenarioFlags) -> None:
    """Let the interpreters of the child processes start while the scenario is being loaded."""
    from launch.runtime.local.interpreters import prestart_fork_server

    if flags.clock != "inline":
        context.with_resource(prestart_fork_server())


def _run_scenario(scenario: "Scenario", output: OutputFlags, context: typer.Context) -> None:
    from launch.runtime.remote.placement import open_placement
    from launch.runtime.run_options import outside_ids, record_name_note
    from launch.runtime.runner import Runner
    from launch.ui.terminal import print_summary, watching
    from launch.ui.web import require_bokeh, serving_beside

    if output.web:
        require_bokeh()
    launched = context.obj or time.monotonic()
    outside = outside_ids(output.outside, scenario.builder.config.names)
    placement = context.with_resource(
        open_placement(scenario.builder, output.scheduler, outside, output.bind)
    )
    runner = Runner(
        scenario,
        out=output.out,
        overwrite=output.overwrite,
        launched=launched,
        command=shlex.join(["launch", *sys.argv[1:]]),
        placement=placement,
        warn=_warn,
        say=say,
    )
    for note in scenario.notes:
        say(note)
    if name_note := record_name_note(output.out):
        say(name_note)
    early_warnings = list(runner.warnings)
    for warning in early_warnings:
        _warn(warning)
    screen = sys.stderr if output.json else sys.stdout
    realtime = scenario.builder.config.clock == "realtime"
    try:
        with ExitStack() as stack:
            address = stack.enter_context(serving_beside(runner.path)) if output.web else None
            if address:
                say(f"Watch at {address}")
            show = stack.enter_context(watching(scenario.name, realtime, screen, address))
            # Standard output is ours, whatever an estimator prints under the inline clock.
            stack.enter_context(redirect_stdout(sys.stderr))
            runner.run(show)
    finally:
        if output.json:
            print(json.dumps(runner.summary()))
        else:
            print_summary(runner.summary(), screen)
        for warning in runner.warnings[len(early_warnings) :]:
            _warn(warning)
        if output.web:
            say(f"Play it again with: launch watch {shlex.quote(str(runner.path))} --web")
    if runner.status == "interrupted":
        raise typer.Exit(INTERRUPTED)


def _warn(warning: str) -> None:
    say(f"Warning: {warning}")


COMMANDS = {name: grouped(_preset_command(name)) for name in _PRESET_HELP}
COMMANDS |= {"mesh": grouped(mesh), "run": grouped(run), "data": grouped(data)}
