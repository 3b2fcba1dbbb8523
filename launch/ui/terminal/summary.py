"""The comparison that a run ends with."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from launch.ui.terminal.drawing import byte_size, figure, ratio
from netem.errors import counted

_MARKS = {"exact": "", "upper bound": "<= ", "lower bound": ">= ", "approximate": "~ "}
_ALWAYS = ("MSE", "x central", "RMSE unseen", "x hold")  # Other columns go if they are empty.
_ENDINGS = {
    "interrupted": "interrupted after ",
    "failed": "failed after ",
    "running": "cut off after ",
}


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
        titles, rows, references = results(summary)
        table = new_table(*titles)
        for row in rows + references:
            table.add_row(*row, style="dim" if row in references else None)
        console.print(table)
        console.print()
        for title, text in closing_lines(summary):
            console.print(Text.assemble((f"{title:9}", "bold"), text))
    console.print(Text.assemble(("Record   ", "bold"), summary["run"]), soft_wrap=True)


def predicted(row: Mapping[str, Any]) -> str:
    """A predicted MSE, marked with how far it can be trusted."""
    if row.get("bounded") is False:
        return "unbounded"
    if row.get("predicted_mse") is None:
        return "-"
    return _MARKS[row["predicted_kind"]] + figure(row["predicted_mse"], 4)


def results(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]], list[list[str]]]:
    """The table's titles, its rows of estimators, and those of what they are compared with."""
    rows, reference = summary["estimators"], summary["reference"]
    central, columns = reference["central_mse"], dict[str, Callable[[Mapping[str, Any]], str]]()
    if "hold_rmse_unseen" in reference:
        columns["RMSE unseen"] = lambda row: figure(row["rmse_unseen"], 4)
        columns["x hold"] = lambda row: ratio(row["rmse_unseen"], row["hold_rmse_unseen"])
        columns["NIS"] = lambda row: ratio(row["nis"], 1)
        holds = {key.partition("/")[0]: row["hold_rmse_unseen"] for key, row in rows.items()}
        floors = {
            f"{location}, holding the last value": (hold, hold) for location, hold in holds.items()
        }
    else:
        columns["MSE"] = lambda row: "diverged" if "diverged_at" in row else figure(row["mse"], 4)
        columns["±"] = lambda row: figure(row.get("mse_margin"), 2)
        # Lower bounds alone would only repeat that none beats the central filter.
        if any(predicted(row)[0] not in "->" for row in rows.values()):
            columns["Theory"] = predicted
        columns["x central"] = lambda row: ratio(row["mse"], central)
        columns["x bound"] = lambda row: ratio(row["mse"], row.get("bound_mse"))
        columns["NEES"] = lambda row: ratio(row["nees"], 1)
        floors = {
            f"bound for {s}": (reference.get(f"{s}_bound_mse"), central) for s in ("nodes", "base")
        }
        floors["central filter"] = central, central
    columns["Sent"] = lambda row: byte_size(row["bytes"])
    shown = [
        t for t, cell in columns.items() if t in _ALWAYS or set(map(cell, rows.values())) - {"-"}
    ]
    references = [
        [title, figure(error, 4), *(ratio(error, unit) if t in _ALWAYS else "" for t in shown[1:])]
        for title, (error, unit) in floors.items()
        if error is not None
    ]
    return (
        ["Estimator", *shown],
        [[k, *(columns[t](row) for t in shown)] for k, row in rows.items()],
        references,
    )


def closing_lines(summary: Mapping[str, Any], most_faults: int = 8) -> Iterator[tuple[str, str]]:
    """What is said under the table, each line after its title."""
    reference, counts, timing = summary["reference"], summary["packets"], summary["timing"]
    if (nis := reference.get("nis")) is not None:
        verdict = "overconfident" if nis > 1.4 else "cautious" if nis < 0.7 else "honest"
        yield "Model", f"NIS {nis:.2f} on all readings: {verdict}"
        if summary["estimators"] and reference["hold_rmse_unseen"] is None:
            yield "", "Every reading arrived in time, so there is nothing to score."
    for key, row in summary["estimators"].items():
        if gated := row.get("gated"):
            total = sum(each["count"] for each in gated.values())
            yield "Gated", f"{total:,} readings of {len(gated)} sensors, by {key}"
            for sensor, each in list(gated.items())[:5]:
                first, last = each["worst_spell"]
                yield "", f"{sensor}: {each['count']:,}, most of all in steps {first} to {last}"
    if faults := [
        f"{fault['step']}: {fault['do']}"
        for fault in sorted(summary["faults"], key=lambda fault: fault["step"])
        if fault["step"] < summary["steps"]
    ]:
        more = len(faults) - most_faults
        yield "Faults", "; ".join(faults[:most_faults]) + f"; and {more} more" * (more > 0)
    parts = [
        f"{count:,} {fate.replace('_', ' ')}"
        + (f" ({count / counts['sent']:.1%})" if fate == "lost" else "")
        for fate, count in counts.items()
        if count or fate == "sent"
    ]
    yield "Packets", ", ".join(parts)
    if rejected := [f"{count:,} {reason}" for reason, count in summary["rejected"].items()]:
        yield "", f"turned away on receipt: {', '.join(rejected)}"
    for number, (title, host) in enumerate(summary["hosts"].items()):
        figures = (
            f"clock {host['clock_offset_ms']:+.1f} ms, delay {host['network_delay_ms']:.2f} ms"
        )
        yield (
            "" if number else "Hosts",
            f"{title}: {counted(len(host['sensors']), 'sensor')}, {figures}",
        )
    if summary["clock"] == "realtime":
        errors = timing["delay_error_ms"]
        late = f"delay error {errors['p50']:.2f} ms (p99 {errors['p99']:.2f} ms)"
        yield "Timing", f"{timing['missed_deadlines']:.2%} of deadlines missed; {late}"
