"""The comparison that a run ends with."""

from collections.abc import Callable, Mapping
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from launch.views.glyphs import byte_size, figure, ratio

_MARKS = {"exact": "", "upper bound": "<= ", "lower bound": ">= ", "approximate": "~ "}
_ENDINGS = {"interrupted": "interrupted after ", "failed": "failed after "}


def plain_console(file: TextIO) -> Console:
    """A console that takes nothing for markup, and never wraps what goes into a pipe."""
    width = None if file.isatty() else 400
    return Console(file=file, width=width, markup=False, highlight=False, emoji=False)


def new_table(first: str, *others: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    table.add_column(first, overflow="fold")
    for title in others:
        table.add_column(title, justify="right")
    return table


def print_summary(summary: Mapping[str, Any], file: TextIO) -> None:
    console = plain_console(file)
    console.print(
        Text.assemble(
            (summary["name"], "bold"),
            f": {_ENDINGS.get(summary['status'], '')}{summary['steps']} steps "
            f"in {summary['timing']['elapsed_s']:.1f} s, {summary['clock']} clock, "
            f"seed {summary['seed']}\n",
        )
    )
    if summary["steps"]:
        on_log = "hold_rmse_unseen" in summary["reference"]
        console.print(_log_table(summary) if on_log else _table(summary))
        console.print()
        console.print(_packets(summary))
        if summary["clock"] == "realtime":
            console.print(_timing(summary["timing"]))
    console.print(Text.assemble(("Record   ", "bold"), summary["run"]), soft_wrap=True)


def predicted(row: Mapping[str, Any]) -> str:
    """A predicted MSE, marked with how far it can be trusted."""
    if row.get("bounded") is False:
        return "unbounded"
    if row.get("predicted_mse") is None:
        return "-"
    return _MARKS[row["predicted_kind"]] + figure(row["predicted_mse"], 4)


def _table(summary: Mapping[str, Any]) -> Table:
    rows, reference = summary["estimators"], summary["reference"]
    central = reference["central_mse"]
    columns: dict[str, Callable[[Mapping[str, Any]], str]] = {
        "MSE": lambda row: "diverged" if "diverged_at" in row else figure(row["mse"], 4),
        "±": lambda row: figure(row.get("mse_margin"), 2),
        "Theory": predicted,
        "x central": lambda row: ratio(row["mse"], central),
        "x bound": lambda row: ratio(row["mse"], row.get("bound_mse")),
        "NEES": lambda row: ratio(row["nees"], 1),
        "Sent": lambda row: byte_size(row["bytes"]),
    }
    cells = {title: [cell(row) for row in rows.values()] for title, cell in columns.items()}
    shown = [t for t in columns if t in ("MSE", "x central") or set(cells[t]) - {"-"}]
    if "Theory" in shown and all(cell == "-" or cell[0] == ">" for cell in cells["Theory"]):
        shown.remove("Theory")  # It would only repeat that none beats the central filter.
    table = new_table("Estimator", *shown)
    for index, key in enumerate(rows):
        table.add_row(key, *(cells[title][index] for title in shown))
    floors = {f"bound for {side}": reference.get(f"{side}_bound_mse") for side in ("nodes", "base")}
    for title, mse in {**floors, "central filter": central}.items():
        if mse is not None:
            known = {"MSE": figure(mse, 4), "x central": ratio(mse, central)}
            table.add_row(title, *(known.get(column, "") for column in shown), style="dim")
    return table


def _log_table(summary: Mapping[str, Any]) -> Table:
    table = new_table("Estimator", "RMSE unseen", "x hold", "Sent")
    for key, row in summary["estimators"].items():
        error = row["rmse_unseen"]
        table.add_row(
            key, figure(error, 4), ratio(error, row["hold_rmse_unseen"]), byte_size(row["bytes"])
        )
    holds = {
        k.partition("/")[0]: row["hold_rmse_unseen"] for k, row in summary["estimators"].items()
    }
    for side, hold in holds.items():
        table.add_row(
            f"{side}, holding the last value", figure(hold, 4), ratio(hold, hold), style="dim"
        )
    if summary["reference"]["hold_rmse_unseen"] is None:
        table.caption = "Every reading arrived in time, so there is nothing to score."
    return table


def _packets(summary: Mapping[str, Any]) -> Text:
    counts = summary["packets"]
    parts = [
        f"{count:,} {fate.replace('_', ' ')}"
        + (f" ({count / counts['sent']:.1%})" if fate == "lost" else "")
        for fate, count in counts.items()
        if count or fate == "sent"
    ]
    line = Text.assemble(("Packets  ", "bold"), ", ".join(parts))
    if rejected := [f"{count:,} {reason}" for reason, count in summary["rejected"].items()]:
        line.append(f"\n         turned away on receipt: {', '.join(rejected)}")
    return line


def _timing(timing: Mapping[str, Any]) -> Text:
    errors = timing["delay_error_ms"]
    return Text.assemble(
        ("Timing   ", "bold"),
        f"{timing['missed_deadlines']:.2%} of deadlines missed; "
        f"delay error {errors['p50']:.2f} ms (p99 {errors['p99']:.2f} ms)",
    )
