"""The report of one run."""

import shlex
from collections.abc import Iterator

from launch.results.figures import errors, network
from launch.results.record.reader import Record
from launch.results.record.series import Series
from launch.ui.replay.verdicts import summary_with_verdicts
from launch.ui.report.page import Page, ReportFigure
from launch.ui.terminal.summary import closing_lines, results
from netem.errors import counted


def run_page(record: Record) -> Page:
    """Describe the run in `record`, and draw its figures."""
    summary = summary_with_verdicts(record)
    columns, rows, references = results(summary)
    remarks = list(summary["warnings"])
    if summary["error"]:
        remarks.append(summary["error"])
    footnote = "A NEES or NIS of 1 is consistent, and more is overconfident."
    if "±" in columns:
        footnote = f"± is a 95% interval. {footnote}"
    command = f"launch run {shlex.quote(str(record.path))}"
    if summary.get("command"):
        command = f"{summary['command']}\n\n# or, from its record alone:\n{command}"
    return Page(
        title=summary["name"],
        facts=list(_facts(record)),
        remarks=remarks,
        columns=columns,
        rows=rows + references,
        footnote=footnote,
        figures=list(_figures(Series(record))) if record.steps else [],
        command=command,
    )


def _facts(record: Record) -> Iterator[tuple[str, str]]:
    summary = record.summary
    config = record.config
    length = f"{record.steps} steps of {config.period:g} s"
    yield "Run", f"{length}, {summary['clock']} clock, seed {summary['seed']}, {summary['status']}"
    speed = summary["timing"].get("speed") or 1
    if speed != 1:
        yield "Speed", f"{speed:g} times real time"
    size = f"{counted(len(config.sensors), 'sensor')} of {counted(record.states, 'state')}"
    yield "Network", f"{size}, {counted(config.network.rounds, 'round')} a step"
    yield "Links", config.network.link[:300]
    yield "Uplinks", config.network.uplink[:300]
    if record.steps:
        yield from closing_lines(summary, most_faults=len(summary["faults"]))
    for note in summary["notes"]:
        yield "Note", note


def _figures(series: Series) -> Iterator[ReportFigure]:
    summary = series.record.summary
    rows = summary["estimators"]
    reference = summary["reference"]
    thinned = f" One step in {series.stride} is drawn." if series.stride > 1 else ""
    caption = (
        f"Bands are two standard deviations. An algorithm on the sensors is shown at one of "
        f"them.{thinned}"
    )
    yield ReportFigure("estimates", "Estimates", caption, errors.trajectories(series))
    if rows and not series.on_log:
        window = errors.smoothing(series) * series.stride
        caption = (
            f"Summed over the state, and averaged over the sensors and {counted(window, 'step')}."
        )
        yield ReportFigure("error", "Error over time", caption, errors.errors_over_time(series))
    with_nees = [key for key, row in rows.items() if row["nees"] is not None]
    if with_nees:
        caption = (
            f"A consistent estimator's NEES is within the grey chi-square limits in 95% of "
            f"steps.{thinned}"
        )
        figure = errors.nees_over_time(series, with_nees)
        yield ReportFigure("nees", "Consistency", caption, figure)
    caption = (
        "The half of a link next to a sensor is what it sends. A sensor's rim is its uplink. "
        "Grey carried nothing."
    )
    yield ReportFigure("topology", "Loss on each link", caption, network.topology(series))
    if raster := network.raster(series):
        caption = (
            f"Each step's first packet, for up to {network.MOST_STEPS} steps and "
            f"{network.MOST_LINKS} links."
        )
        yield ReportFigure("arrivals", "Arrivals", caption, raster)
    metric = "rmse_unseen" if series.on_log else "mse"
    floor = "hold_rmse_unseen" if series.on_log else "central_mse"
    if any(row[metric] for row in rows.values()):
        figure = errors.error_against_bytes(rows, metric, reference[floor])
        yield ReportFigure(
            "bytes", "Error against bytes", "Lower and further left is better.", figure
        )
