"""The report of one run."""

import shlex
from collections.abc import Iterator

from launch.results.figures import errors, network
from launch.results.record.reader import Record
from launch.results.record.series import Series
from launch.ui.report.page import Page, ReportFigure
from launch.ui.terminal.summary import closing_lines, results
from netem.errors import counted


def run_page(record: Record) -> Page:
    summary = record.summary
    config = record.config
    columns, rows, references = results(summary)
    facts = [
        (
            "Run",
            f"{record.steps} steps of {config.period:g} s, {summary['clock']} clock, seed "
            f"{summary['seed']}, {summary['status']}",
        ),
        (
            "Network",
            f"{counted(len(config.sensors), 'sensor')} of {counted(record.states, 'state')}, "
            f"{counted(config.network.rounds, 'round')} a step",
        ),
        ("Links", config.network.link[:300]),
        ("Uplinks", config.network.uplink[:300]),
        *(closing_lines(summary, len(summary["faults"])) if record.steps else ()),
        *(("Note", note) for note in summary["notes"]),
    ]
    again = f"launch run {shlex.quote(str(record.path))}"
    return Page(
        summary["name"],
        facts,
        [*summary["warnings"], *filter(None, [summary["error"]])],
        columns,
        rows + references,
        "± is a 95% interval. " * ("±" in columns)
        + "A NEES or NIS of 1 is honest, and more is overconfident.",
        list(_plates(Series(record))) if record.steps else [],
        f"{summary['command']}\n\n# or, from its record alone:\n{again}"
        if summary.get("command")
        else again,
    )


def _plates(series: Series) -> Iterator[ReportFigure]:
    summary = series.record.summary
    rows, reference = summary["estimators"], summary["reference"]
    thinned = f" One step in {series.stride} is drawn." * (series.stride > 1)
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
    if honest := [key for key, row in rows.items() if row["nees"] is not None]:
        caption = (
            f"An honest estimator's NEES is within the grey chi-square limits in 95% of "
            f"steps.{thinned}"
        )
        yield ReportFigure("nees", "Honesty", caption, errors.honesty(series, honest))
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
    metric, floor = ("rmse_unseen", "hold_rmse_unseen") if series.on_log else ("mse", "central_mse")
    if any(row[metric] for row in rows.values()):
        figure = errors.error_against_bytes(rows, metric, reference[floor])
        yield ReportFigure(
            "bytes", "Error against bytes", "Lower and further left is better.", figure
        )
