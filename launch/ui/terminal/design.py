"""What `launch design` prints."""

from collections.abc import Mapping
from typing import Any, TextIO

import numpy as np
from rich.table import Table
from rich.text import Text

from estimation import Matrix
from estimation.design.prediction import AT_LEAST
from launch.ui.terminal.console import new_table, plain_console
from launch.ui.terminal.drawing import format_number, ratio
from launch.ui.terminal.summary import predicted
from netem.errors import counted, listed

_LARGEST_SHOWN = 48  # numbers in a table of gains
_LIMITS = {
    "independent_loss": ("independent\nloss", "{:.1%}"),
    "loss_at_this_burst": ("loss at\nthis burst", "{:.1%}"),
    "burst_at_this_loss": ("burst at\nthis loss", "{:.3g}"),
}


def print_design(
    findings: Mapping[str, Any], gains: Mapping[str, Mapping[str, Matrix]], file: TextIO
) -> None:
    console = plain_console(file)

    def line(title: str, text: str) -> None:
        console.print(Text.assemble((f"{title:9}", "bold"), text))

    line("Plant", _plant(findings))
    if graph := findings["graph"]:
        rounds = graph["rounds_needed"]
        effect = (
            f"{graph['accuracy']:g} of a disagreement is left after {counted(rounds, 'round')}"
            if rounds
            else "it is split"
        )
        line("Graph", f"second eigenvalue {graph['second_eigenvalue']:.4f}: {effect}")
    alike: dict[str, list[str]] = {}
    for name, link in findings["uplinks"].items():
        alike.setdefault(_link(link), []).append(name)
    for text, names in alike.items():
        line("Uplink", text if len(alike) == 1 else f"{listed(names)}: {text}")
    console.print()
    console.print(_errors(findings))
    for note in _notes(findings["estimators"]):
        console.print(Text(note))
    buffer = findings["buffer"]
    if buffer and len(buffer["mse"]) > 1:
        errors = (
            f"{n}: {format_number(mse, 4) if mse else 'unbounded'}"
            for n, mse in enumerate(buffer["mse"], 1)
        )
        caption = "constant-gain's MSE by length"
        if not buffer["honours_bursts"]:
            caption += " if loss had no bursts"
        console.print()
        line("Buffer", f"{caption}\n{'':9}{',  '.join(errors)}")
        if shortest := buffer["shortest_within_1_percent"]:
            line("", f"The shortest within 1% of the best is {shortest}.")
    if any(gains.values()):
        console.print()
        console.print(_gains(gains))


def _plant(findings: Mapping[str, Any]) -> str:
    if findings["detectable"] is None:
        return (
            f"{findings['states']} states. It changes or is not linear, so it has no steady state."
        )
    undetectable = ", ".join(
        f"eigenvalue {complex(*mode['eigenvalue']):.4g}".removesuffix("+0j")
        for mode in findings["undetectable_modes"]
    )
    verdict = f"NOT detectable: no sensor sees {undetectable}" if undetectable else "detectable"
    return (
        f"{findings['states']} states, spectral radius {findings['spectral_radius']:.4g}, {verdict}"
    )


def _link(link: Mapping[str, Any]) -> str:
    bursts = f" in bursts of {link['mean_burst']:.3g}" if link["mean_burst"] else ""
    late = (
        f"up to {counted(link['most_steps_late'], 'step')} late"
        if link["most_steps_late"]
        else "never late"
    )
    fit = "" if link["chain"] == "exact" else f"; its chain is {link['chain']}"
    return f"{link['loss']:.1%} loss{bursts}, {late}{fit}"


def _errors(findings: Mapping[str, Any]) -> Table:
    rows = findings["estimators"]
    central = findings["central_mse"]
    found = [row.get("limits") or {} for row in rows.values()]
    shown = [name for name in _LIMITS if any(each.get(name) is not None for each in found)]
    table = new_table(
        "Estimator", "Steady MSE", "x central", "Bounded", *(_LIMITS[n][0] for n in shown)
    )
    for key, row in rows.items():
        cells = [_limit(name, row) for name in shown]
        bounded = {True: "yes", False: "no", None: "unknown"}[row["bounded"]]
        known = row["predicted_mse"] if row["predicted_kind"] != AT_LEAST else None
        table.add_row(key, predicted(row), ratio(known, central), bounded, *cells)
    table.add_row("central filter", format_number(central, 4), ratio(central, central), style="dim")
    if shown:
        table.caption = (
            "On the right: the most that leaves the error bounded, searched up to 99% loss and "
            "bursts of 100. After >=, the true limit is not known and may be higher."
        )
        table.caption_justify = "left"
    return table


def _limit(name: str, row: Mapping[str, Any]) -> str:
    if name not in (row.get("limits") or {}):
        return "-"
    limit = row["limits"][name]
    if limit is None:
        return "no limit"
    if row["limit_kinds"][name] == AT_LEAST:
        return f">= {_LIMITS[name][1].format(limit)}" if limit else "unknown"
    return _LIMITS[name][1].format(limit) if limit else "none"


def _notes(rows: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The reasons for the gaps in the table, each with the estimators that share it."""
    alike: dict[str, list[str]] = {}
    for key, row in rows.items():
        if row["reason"]:
            alike.setdefault(row["reason"], []).append(key)
    if not alike:
        return []
    notes = [f"{', '.join(keys)}: {reason}" for reason, keys in alike.items()]
    if any(row["reason"] and row["bounded"] is not False for row in rows.values()):
        notes.append('"launch sweep" measures the errors that theory does not give.')
    return ["", *notes]


def _gains(gains: Mapping[str, Mapping[str, Matrix]]) -> Table:
    table = new_table("Gains")
    table.add_column("Name")
    table.add_column("Rows of the transpose")
    for key, named in gains.items():
        count = sum(gain.size for gain in named.values())
        if count > _LARGEST_SHOWN:
            table.add_row(key, "", f"{count:,} numbers: save them with -o FILE")
            continue
        for index, (name, gain) in enumerate(named.items()):
            for at in np.ndindex(gain.shape[:-2]):
                text = "\n".join(" ".join(f"{entry:10.6g}" for entry in row) for row in gain[at].T)
                first_row = index == 0 and not any(at)
                label = f"{name}{list(at)}" if at else name
                table.add_row(key if first_row else "", label, text)
    return table
