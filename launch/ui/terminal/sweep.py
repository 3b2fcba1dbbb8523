"""What `launch sweep` prints."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any, TextIO

from launch.studies.sweep.comparison import consistency_metric
from launch.ui.terminal.console import new_table, plain_console
from launch.ui.terminal.drawing import byte_size, format_number, ratio

EXPLANATION = (
    "± is a 95% interval over runs. Differences are paired by seed, and are not corrected for "
    "being many. The previous setting is the last key's previous value."
)


def titles(metric: str) -> list[str]:
    return [
        "MSE" if metric == "mse" else "RMSE unseen",
        "±",
        "vs best",
        "vs previous",
        consistency_metric(metric).upper(),
        "Sent",
    ]


def heading(finding: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in finding["setting"].items())


def cells(finding: Mapping[str, Any], metric: str) -> list[str]:
    troubles = ", ".join(f"{count} {status}" for status, count in finding["troubles"].items())
    estimator = finding["estimator"]
    return [
        f"{estimator} ({troubles})" if troubles else estimator,
        format_number(finding[metric], 4),
        format_number(finding["margin"], 2),
        "best" if finding["best"] else _difference(finding["against_best"]),
        _difference(finding["against_previous"]),
        ratio(finding[consistency_metric(metric)], 1),
        "-" if finding["bytes"] is None else byte_size(finding["bytes"]),
    ]


def print_sweep(findings: list[dict[str, Any]], metric: str, file: TextIO) -> None:
    console = plain_console(file)
    table = new_table("Estimator", *titles(metric))
    for title, group in groupby(findings, heading):
        if title:
            table.add_section()
            table.add_row(title, style="bold")
        for finding in group:
            table.add_row(*cells(finding, metric))
    console.print(table)
    console.print(f"\n{EXPLANATION}", style="dim")


def _difference(difference: Mapping[str, Any] | None) -> str:
    if difference is None:
        return ""
    return f"{difference['mean']:+.3g}" if difference["significant"] else "not significant"
