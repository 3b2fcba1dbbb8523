"""What `launch fit-link` prints."""

import math
import shlex
from itertools import pairwise
from typing import Any, TextIO

import numpy as np
from rich.table import Table
from rich.text import Text

from launch.ui.terminal.console import new_table, plain_console
from launch.ui.terminal.drawing import format_number
from netem.fitting import LinkFit
from netem.packet import MILLISECOND

_EDGES = (1, 2, 3, 5, 9, 17, 33, 65, 129)  # where the classes of burst lengths start
_QUANTILES = {"least": 0.0, "median": 0.5, "90%": 0.9, "99%": 0.99, "greatest": 1.0}
_LARGEST_SHOWN = 12  # states of a chain


def fit_object(fit: LinkFit, notes: list[str]) -> dict[str, Any]:
    def finite(value: float) -> float | None:
        return value if math.isfinite(value) else None

    return {
        "packets": fit.packets,
        "lost": fit.lost,
        "loss": fit.lost / fit.packets,
        "mean_burst": fit.mean_burst,
        "link": fit.link,
        "best": fit.best.name,
        "models": {
            each.name: {
                "link": each.spec,
                "bic": finite(each.bic),
                "mean_burst": finite(each.mean_burst),
            }
            for each in fit.losses
        },
        "delay_ms": dict(zip(("min", "p50", "p90", "p99", "max"), _measured(fit), strict=False)),
        "delay_fit": fit.delay and {"close": fit.delay.is_close, "left_out": fit.delay.tail},
        "chain": fit.chain
        and {"transition": fit.chain.transition.tolist(), "link": fit.chain_link},
        "notes": [*notes, fit.delay_warning] if fit.delay_warning else notes,
    }


def print_fit(name: str, fit: LinkFit, file: TextIO) -> None:
    console = plain_console(file)
    about = f": {fit.packets:,} packets, {fit.lost:,} lost ({fit.lost / fit.packets:.2%})"
    if fit.lost:
        about += f" in {len(fit.bursts):,} bursts of {fit.mean_burst:.2f} on average"
    console.print(Text.assemble((name, "bold"), about, "\n"))
    if fit.lost:
        console.print(_bursts(fit))
        few = " So few bursts leave the fit rough." if len(fit.bursts) < 30 else ""
        console.print(f"\nThe trace is best explained by {fit.best.name} loss.{few}\n")
    if fit.delay:
        table = new_table("Delay, ms", *_QUANTILES)
        modelled = (fit.delay.model.quantile(min(u, 1 - 1e-12)) for u in _QUANTILES.values())
        table.add_row("measured", *map(format_number, _measured(fit)))
        table.add_row(
            fit.delay.model.distribution, *(format_number(d / MILLISECOND) for d in modelled)
        )
        console.print(table)
        console.print()
    if fit.delay_warning:
        console.print(Text(f"{fit.delay_warning}\n"))
    if not fit.delay or fit.delay.is_close:
        console.print(Text.assemble(("Link   ", "bold"), f'"{fit.link}"'), soft_wrap=True)
    elif fit.lost:
        console.print(Text.assemble(("Loss   ", "bold"), f'"{fit.best.spec}"'), soft_wrap=True)
    if fit.delay_warning:
        replay = f'"trace {shlex.quote(name)}{" rtt full" if fit.whole_round_trips else ""}"'
        console.print(Text.assemble(("Trace  ", "bold"), replay), soft_wrap=True)
    if fit.chain:
        states = len(fit.chain.transition)
        chain = (
            f'"{fit.chain_link}"' if states <= _LARGEST_SHOWN else f"{states} states: use -o FILE"
        )
        console.print(Text.assemble(("Chain  ", "bold"), chain), soft_wrap=True)


def _measured(fit: LinkFit) -> list[float]:
    if not fit.delays:
        return []
    return [float(d) / MILLISECOND for d in np.quantile(fit.delays, list(_QUANTILES.values()))]


def _bursts(fit: LinkFit) -> Table:
    table = new_table("Burst length", "measured", *(each.name for each in fit.losses))
    edges = [edge for edge in _EDGES if edge <= max(fit.bursts)]
    distributions = [each.burst_lengths(edges[-1]) for each in fit.losses]
    for low, high in pairwise([*edges, math.inf]):
        measured = sum(low <= length < high for length in fit.bursts) / len(fit.bursts)
        if high == math.inf:
            title = f"{low} or more"
            shares = [1 - each[: low - 1].sum() for each in distributions]
        else:
            title = str(low) if high == low + 1 else f"{low} to {high - 1}"
            shares = [each[low - 1 : int(high) - 1].sum() for each in distributions]
        table.add_row(title, *(f"{max(share, 0):.1%}" for share in (measured, *shares)))
    table.add_section()
    table.add_row(
        "mean",
        format_number(fit.mean_burst),
        *(format_number(each.mean_burst) for each in fit.losses),
    )
    table.add_row("BIC above the best", "", *(f"{f.bic - fit.best.bic:,.1f}" for f in fit.losses))
    return table
