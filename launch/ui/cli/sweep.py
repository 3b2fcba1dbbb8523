"""The commands that compare many runs, and that write results up."""

import json
import shlex
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import asdict, dataclass
from functools import partial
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
    Scheduler,
    grouped,
    option,
)


@dataclass
class SweepFlags:
    vary: Annotated[
        list[str] | None,
        option("KEY=a,b", "A scenario key, or uplink.loss or link.burst. Repeatable."),
    ] = None
    runs: Annotated[int, option("N", "Seeds for each setting. Default: 10.")] = 10
    out: Annotated[Path, option("FILE", "The table; resumed if it exists.", "-o", "--out")] = Path(
        "sweep.csv"
    )
    workers: Annotated[int | None, option("N", "Processes. Default: one for each core.")] = None
    scheduler: Scheduler = None
    overwrite: Overwrite = False
    json: Json = False


def sweep(
    context: typer.Context,
    scenario: ScenarioArgument,
    given: SweepFlags,
    preset: PresetFlags,
    flags: ScenarioFlags,
    trust: Trust = None,
) -> None:
    """Run a grid of settings, and compare the estimators."""
    from launch.studies.sweep import Sweep, on_cores
    from launch.studies.sweep.comparison import compare, metric_of
    from launch.studies.sweep.job import perform
    from launch.studies.sweep.plan import Plan
    from launch.studies.sweep.warnings import sweep_warnings
    from launch.ui.terminal.sweep import print_sweep

    if given.workers is not None and not 1 <= given.workers <= 1024:
        raise launch.InputError("--workers should be from 1 to 1024.")
    if given.workers and given.scheduler:
        raise launch.InputError(
            "--workers is for this machine's cores. With --scheduler, leave it out."
        )
    if flags.clock not in (None, "inline"):
        raise launch.InputError("--clock: a sweep's runs are inline. Leave it out.")
    confirm_code(scenario, trust)
    plan = Plan(
        scenario,
        preset=asdict(preset),
        flags=asdict(flags),
        vary=given.vary or [],
        runs=given.runs,
        here=not given.scheduler,
    )
    if given.out.exists() and any(map(given.out.samefile, plan.inputs)):
        raise launch.InputError(f"{given.out} is an input of this sweep. Choose another name.")
    executor = on_cores(given.workers)
    if given.scheduler:
        from launch.runtime.remote.dask_cluster import Cluster

        cluster = context.with_resource(Cluster(given.scheduler))
        executor = partial(cluster.spread, perform)
    command = shlex.join(["launch", *sys.argv[1:]])
    work = Sweep(plan, given.out, overwrite=given.overwrite, command=command)
    for remark in plan.remarks:
        say(remark)
    if done := len(plan.trials) - len(work.pending):
        say(f"{given.out} has {done} of the {len(plan.trials)} runs already.")
    try:
        with redirect_stdout(sys.stderr):
            work.run(executor)
    except KeyboardInterrupt:
        say(f"Interrupted. {given.out} has the runs so far; the same command goes on from there.")
        raise
    findings = compare(plan.keys, work.rows)
    metric = metric_of(work.rows)
    warnings = sweep_warnings(findings)
    if given.json:
        answer = {"table": str(given.out), "metric": metric, "results": findings}
        print(json.dumps(answer | {"warnings": warnings}))
    else:
        print_sweep(findings, metric, sys.stdout)
        print(f"Table  {given.out}")
    for warning in warnings:
        say(f"Warning: {warning}")
    if work.failures and all(row["status"] == "failed" for row in work.rows):
        raise launch.RunError(work.failures[0])
    if work.failures:
        say(f"Warning: {len(work.failures)} runs failed. The first: {work.failures[0]}")


def report(
    source: Annotated[
        Path, typer.Argument(metavar="RUN", help="A run's record, or a sweep's table.")
    ],
    out: Annotated[
        Path | None, option("FILE", "Default: RUN's name, with .html.", "-o", "--out")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one HTML file with figures, and those as PDF and PNG."""
    from launch.ui.report import write_report

    page, folder = write_report(source, out, overwrite)
    print(f"Wrote {page}, and its figures in {folder}.")


COMMANDS: dict[str, Callable[..., None]] = {"sweep": grouped(sweep), "report": report}
