"""The comparison that a run ends with."""

from collections.abc import Mapping
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from launch.views.glyphs import byte_size, figure, ratio

_ENDINGS = {"interrupted": "interrupted after ", "failed": "failed after "}


def plain_console(file: TextIO) -> Console:
    """A console that takes nothing for markup, and never wraps what goes into a pipe."""
    width = None if file.isatty() else 400
    return Console(file=file, width=width, markup=False, highlight=False, emoji=False)


def new_table(first: str, *others: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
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


def _table(summary: Mapping[str, Any]) -> Table:
    table = new_table("Estimator", "MSE", "x central", "NEES", "Sent")
    central = summary["reference"]["central_mse"]
    for key, row in summary["estimators"].items():
        table.add_row(
            key,
            "diverged" if "diverged_at" in row else figure(row["mse"], 4),
            ratio(row["mse"], central),
            ratio(row["nees"], 1),
            byte_size(row["bytes"]),
        )
    table.add_row("central filter, no network", figure(central, 4), ratio(1, 1), style="dim")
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
