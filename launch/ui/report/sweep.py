"""The report of a sweep."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from launch.studies.sweep import notes_path
from launch.studies.sweep.comparison import compare, conditions, consistency_metric, metric_of
from launch.studies.sweep.table_reader import read_table
from launch.studies.sweep.warnings import sweep_warnings
from launch.ui.report.page import Page, ReportFigure
from launch.ui.report.sweep_figures import Findings, against_bytes, against_last_key
from launch.ui.terminal import sweep as view
from netem import InputError


def sweep_page(path: Path) -> Page:
    """Compare the estimators in the sweep's table at `path`, and draw its figures."""
    keys, rows = read_table(path)
    if not rows:
        raise InputError(f"{path} has no runs yet. Run the sweep again, to go on with it.")
    findings = compare(keys, rows)
    metric = metric_of(rows)
    command = None
    with suppress(OSError, ValueError, KeyError, TypeError):
        command = json.loads(notes_path(path).read_text())["command"]
    columns, table = view.results(findings, metric)
    facts = [(key, ", ".join(dict.fromkeys(row.get(key, "") for row in rows))) for key in keys]
    runs = max(finding["runs"] for finding in findings)
    facts.append(("Runs", f"{runs} for each setting, with the same seeds"))
    return Page(
        title=path.stem,
        facts=facts,
        remarks=sweep_warnings(findings),
        columns=columns,
        rows=table,
        footnote=view.EXPLANATION,
        figures=list(_figures(view.distinct(findings), conditions(keys), metric)),
        command=command,
    )


def _figures(findings: Findings, keys: list[str], metric: str) -> Iterator[ReportFigure]:
    yield ReportFigure(
        name="error",
        title="Error",
        caption="Means over runs, with 95% intervals.",
        figure=against_last_key(findings, keys, metric, margin="margin"),
    )
    if any(finding["ratio_to_central"] for finding in findings):
        yield ReportFigure(
            name="ratio",
            title="Ratio to the central filter",
            caption="The central filter gets every reading at once. The bars are 95% intervals.",
            figure=against_last_key(findings, keys, "ratio_to_central", margin="ratio_margin"),
        )
    consistency = consistency_metric(metric)
    if any(finding[consistency] for finding in findings):
        yield ReportFigure(
            name=consistency,
            title="Consistency",
            caption="1 is consistent, more is overconfident, and less is conservative.",
            figure=against_last_key(findings, keys, consistency),
        )
    yield ReportFigure(
        name="bytes",
        title="Error against bytes",
        caption="A mark for each setting. Lower and further left is better.",
        figure=against_bytes(findings, metric),
    )
