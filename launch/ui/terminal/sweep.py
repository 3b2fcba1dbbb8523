"""What `launch sweep` prints."""

from collections.abc import Mapping
from typing import Any, TextIO

from rich.table import Table

from launch.studies.sweep.comparison import Finding, consistency_metric, describe
from launch.ui.terminal.console import new_table, plain_console
from launch.ui.terminal.drawing import byte_size, format_number, ratio

EXPLANATION = (
    "± is a 95% interval over runs, and ? marks one that cannot be trusted. Differences are paired "
    "by seed, and are not corrected for being many. The previous setting is the last key's "
    "previous value."
)

_OPTIONAL = ("x central", "vs previous", "Verdict")  # These columns are left out when empty.


def distinct(findings: list[Finding]) -> list[Finding]:
    """Return `findings` with each estimator once among those that it is compared with.

    An estimator runs again beside each varied one. Where its results differ from one to the next,
    all are kept, and each is named with the estimators that it ran beside.
    """
    repeats: dict[tuple[str, str], list[Finding]] = {}
    for finding in findings:
        place = (describe(finding["compared_at"]), finding["estimator"])
        repeats.setdefault(place, []).append(finding)
    kept = []
    for (_, name), group in repeats.items():
        if len({(each.get("mse"), each.get("rmse_unseen"), each["runs"]) for each in group}) == 1:
            kept.append(group[0])
            continue
        for finding in group:
            shared = finding["compared_at"]
            beside = {key: value for key, value in finding["setting"].items() if key not in shared}
            kept.append(finding | {"estimator": f"{name} ({describe(beside)})"})
    return kept


def results(findings: list[Finding], metric: str) -> tuple[list[str], list[list[str]]]:
    """Return the titles and the rows of the table of `findings`. A row of one cell is a heading."""
    sections: dict[str, list[dict[str, str]]] = {}
    for finding in distinct(findings):
        sections.setdefault(describe(finding["compared_at"]), []).append(_cells(finding, metric))
    every = [cells for section in sections.values() for cells in section]
    titles = [
        title
        for title in every[0]
        if title not in _OPTIONAL or any(cells[title] not in ("", "-") for cells in every)
    ]
    rows = []
    for heading, section in sections.items():
        if heading:
            rows.append([heading])
        rows += [[cells[title] for title in titles] for cells in section]
    return titles, rows


def print_sweep(findings: list[Finding], metric: str, file: TextIO) -> None:
    console = plain_console(file)
    titles, rows = results(findings, metric)
    table = _table(titles, rows)
    unlimited = console.options.update_width(10 * console.width)
    if console.measure(table, options=unlimited).maximum <= console.width:
        console.print(table)
    else:  # Each half starts with the estimators' names.
        split = titles.index("vs best") + 1
        console.print(_table(titles[:split], [row[:split] for row in rows]))
        console.print()
        console.print(_table(titles[:1] + titles[split:], [row[:1] + row[split:] for row in rows]))
    console.print(f"\n{EXPLANATION}", style="dim")


def _table(titles: list[str], rows: list[list[str]]) -> Table:
    table = new_table(*titles)
    for row in rows:
        is_heading = len(row) == 1
        if is_heading:
            table.add_section()
        table.add_row(*row, style="bold" if is_heading else None)
    return table


def _cells(finding: Finding, metric: str) -> dict[str, str]:
    """One row of the table, by the title of each column."""
    troubles = ", ".join(f"{count} {status}" for status, count in finding["troubles"].items())
    estimator = finding["estimator"]
    consistency = consistency_metric(metric)
    return {
        "Estimator": f"{estimator} ({troubles})" if troubles else estimator,
        "MSE" if metric == "mse" else "RMSE unseen": format_number(finding[metric], 4),
        "±": format_number(finding["margin"], 2) + ("?" if finding["heavy_tails"] else ""),
        "x central": ratio(finding["ratio_to_central"], 1),
        "vs best": "best" if finding["best"] else _difference(finding["against_best"]),
        "vs previous": _difference(finding["against_previous"]),
        consistency.upper(): ratio(finding[consistency], 1),
        "Verdict": finding["consistency"] or "-",
        "Sent": "-" if finding["bytes"] is None else byte_size(finding["bytes"]),
    }


def _difference(difference: Mapping[str, Any] | None) -> str:
    if difference is None:
        return ""
    return f"{difference['mean']:+.3g}" if difference["significant"] else "not significant"
