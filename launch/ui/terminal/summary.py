"""The comparison that a run ends with."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TextIO

from rich.text import Text

from launch.results.metrics.consistency import judge_without_series
from launch.ui.terminal.console import new_table, plain_console
from launch.ui.terminal.drawing import byte_size, format_number, ratio
from netem.errors import counted

Columns = dict[str, Callable[[Mapping[str, Any]], str]]  # by title, what makes a row's cell
References = dict[str, tuple[float | None, float | None]]  # by title, an error and its divisor

_PREDICTION_SIGNS = {"exact": "", "upper bound": "<= ", "lower bound": ">= ", "approximate": "~ "}
_ALWAYS = ("MSE", "x central", "RMSE unseen", "x hold")  # Other columns go if they are empty.
_RESCALED = "kalman-rescaled"
_ENDINGS = {
    "interrupted": "interrupted after ",
    "failed": "failed after ",
    "running": "cut off after ",
}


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
    return _PREDICTION_SIGNS[row["predicted_kind"]] + format_number(row["predicted_mse"], 4)


def results(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]], list[list[str]]]:
    """Return the titles, the estimators' rows and the reference rows of a run's `summary`."""
    estimators = summary["estimators"]
    on_log = "hold_rmse_unseen" in summary["reference"]
    columns, references = _log_layout(summary) if on_log else _simulation_layout(summary)
    columns["Consistency"] = lambda row: _verdict(row, "consistency") or "-"
    columns["Sent"] = lambda row: byte_size(row["bytes"])
    shown = [
        title
        for title, cell in columns.items()
        if title in _ALWAYS or any(cell(row) != "-" for row in estimators.values())
    ]
    rows = [[key, *(columns[title](row) for title in shown)] for key, row in estimators.items()]
    reference_rows = []
    for name, (error, divisor) in references.items():
        if error is not None:
            ratios = [ratio(error, divisor) if title in _ALWAYS else "" for title in shown[1:]]
            reference_rows.append([name, format_number(error, 4), *ratios])
    return ["Estimator", *shown], rows, reference_rows


def _log_layout(summary: Mapping[str, Any]) -> tuple[Columns, References]:
    columns: Columns = {
        "RMSE unseen": lambda row: format_number(row["rmse_unseen"], 4),
        "x hold": lambda row: ratio(row["rmse_unseen"], row["hold_rmse_unseen"]),
        "NIS": lambda row: ratio(row["nis"], 1),
    }
    references: References = {}
    for key, row in summary["estimators"].items():
        location = key.partition("/")[0]
        hold = row["hold_rmse_unseen"]
        references.setdefault(f"{location}, holding the last value", (hold, hold))
    return columns, references


def _simulation_layout(summary: Mapping[str, Any]) -> tuple[Columns, References]:
    reference = summary["reference"]
    central = reference["central_mse"]
    divisor = None if reference.get("central_consistency") == "overconfident" else central
    columns: Columns = {
        "MSE": lambda row: "diverged" if "diverged_at" in row else format_number(row["mse"], 4),
        "±": lambda row: format_number(row.get("mse_margin"), 2),
        "Theory": predicted,
        "x central": lambda row: ratio(row["mse"], divisor),
        "x bound": lambda row: ratio(row["mse"], row.get("bound_mse")),
        "NEES": lambda row: ratio(row["nees"], 1),
    }
    # Lower bounds alone would only repeat that none beats the central filter.
    if all(predicted(row).startswith(("-", ">")) for row in summary["estimators"].values()):
        del columns["Theory"]
    references: References = {
        "bound for nodes": (reference.get("nodes_bound_mse"), divisor),
        "bound for base": (reference.get("base_bound_mse"), divisor),
        "central filter": (central, divisor),
    }
    return columns, references


def closing_lines(summary: Mapping[str, Any], most_faults: int = 8) -> Iterator[tuple[str, str]]:
    """Yield the title and text of each line under the table, listing up to `most_faults`."""
    yield from _model_lines(summary)
    yield from _gate_lines(summary)
    yield from _fault_lines(summary, most_faults)
    yield from _packet_lines(summary)
    yield from _timing_lines(summary)


def _model_lines(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    reference = summary["reference"]
    nis = reference.get("nis")
    if nis is None:
        return
    verdict = _verdict(reference, "central_consistency")
    yield "Model", f"NIS {nis:.2f} on all readings: {verdict}"
    yield from _coverage_lines(reference)
    is_rescaled = any(key.startswith(f"base/{_RESCALED}") for key in summary["estimators"])
    if verdict != "consistent" and not is_rescaled:
        yield "", f"To rescale each sensor's noise online, use --base {_RESCALED}."
    rows = summary["estimators"].values()
    if rows and all(row["hold_rmse_unseen"] is None for row in rows):
        yield "", "Every reading arrived in time, so there is nothing to score."
    for key, row in summary["estimators"].items():
        if row.get("coverage") is not None:
            yield "Unseen", f"NIS {row['nis']:.2f} for {key}"
            yield from _coverage_lines(row)


def _coverage_lines(row: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if row.get("coverage") is not None:
        worst = f"{row['worst_sensor']}, with NIS {format_number(row['worst_nis'], 2)}"
        yield "", f"The 95% bands cover {row['coverage']:.1%}. The worst sensor is {worst}."


def _verdict(row: Mapping[str, Any], key: str) -> str | None:
    """The verdict under `key`. An older record of a log has only the NIS to judge by."""
    verdict: str | None = row.get(key, judge_without_series(row.get("nis")))
    return verdict


def _gate_lines(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, row in summary["estimators"].items():
        if gated := row.get("gated"):
            total = sum(each["count"] for each in gated.values())
            yield "Gated", f"{total:,} readings of {len(gated)} sensors, by {key}"
            for sensor, each in list(gated.items())[:5]:
                first, last = each["worst_spell"]
                yield "", f"{sensor}: {each['count']:,}, most of all in steps {first} to {last}"


def _fault_lines(summary: Mapping[str, Any], most: int) -> Iterator[tuple[str, str]]:
    faults = [
        f"{fault['step']}: {fault['do']}"
        for fault in sorted(summary["faults"], key=lambda fault: fault["step"])
        if fault["step"] < summary["steps"]
    ]
    if len(faults) > most:
        faults[most:] = [f"and {len(faults) - most} more"]
    if faults:
        yield "Faults", "; ".join(faults)


def _packet_lines(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    counts = summary["packets"]
    parts = []
    for fate, count in counts.items():
        if count or fate == "sent":
            share = f" ({count / counts['sent']:.1%})" if fate == "lost" else ""
            parts.append(f"{count:,} {fate.replace('_', ' ')}{share}")
    yield "Packets", ", ".join(parts)
    rejected = [f"{count:,} {reason}" for reason, count in summary["rejected"].items()]
    if rejected:
        yield "", f"rejected on receipt: {', '.join(rejected)}"


def _timing_lines(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for index, (name, host) in enumerate(summary["hosts"].items()):
        title = "" if index else "Hosts"
        sensors = counted(len(host["sensors"]), "sensor")
        clock = f"clock {host['clock_offset_ms']:+.1f} ms"
        yield title, f"{name}: {sensors}, {clock}, delay {host['network_delay_ms']:.2f} ms"
    if summary["clock"] == "realtime":
        timing = summary["timing"]
        errors = timing["delay_error_ms"]
        late = f"delay error {errors['p50']:.2f} ms (p99 {errors['p99']:.2f} ms)"
        yield "Timing", f"{timing['missed_deadlines']:.2%} of deadlines missed; {late}"
        speed = timing.get("speed", 1)
        if speed != 1:
            changes = timing["speed_changes"]
            since = f", from step {changes[-1]['step']}" if changes else ""
            yield "Speed", f"{speed:g} times real time{since}"
