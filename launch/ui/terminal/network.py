"""The live view's section on sensors and links: a row each if they fit, and condensed if not."""

import math
from collections import Counter
from collections.abc import Iterable

from rich.text import Text

from estimation.setting import BASE
from launch.results.metrics.accuracy import Mean
from launch.results.metrics.run_state import RunState
from launch.results.metrics.traffic import LinkTally
from launch.ui.terminal.drawing import fit, rule

# From best to worst. The shapes differ, so that colour is not needed to tell them apart.
_HEALTH = {
    "on time": ("●", "green"),
    "asleep": ("○", "blue"),
    "late": ("▲", "yellow"),
    "paused": ("‖", "magenta"),
    "silent": ("?", "red"),
    "down": ("✕", "red"),
}
_METRICS_WIDTH = 15  # the width of a link's loss, burst and delay
_CUT = Text("  cut".ljust(_METRICS_WIDTH), "bold red")


def network_lines(run_state: RunState, width: int, rows: int) -> list[Text]:
    """At most `rows` lines, its heading among them."""
    if len(run_state.names) < rows:
        return _row_each(run_state, width)
    return _condensed(run_state, width, rows)


def _row_each(run_state: RunState, width: int) -> list[Text]:
    names = run_state.names
    links = run_state.traffic.links
    name_width = min(max(map(len, names)), 10)
    lines = [rule("Sensors", width, "pid, then each link's loss, mean burst and mean delay")]
    for name in names:
        pid = run_state.pids.get(name, "")
        line = Text.assemble(_HEALTH[run_state.health(name)], " ", fit(name, name_width, "bold"))
        line.append(f" {pid:>7}", "dim")
        receivers = [BASE, *run_state.graph.receivers[name]]
        cells = [
            Text.assemble(
                ("  →", "dim"),
                fit(to, 4 if to == BASE else name_width),
                _CUT if run_state.is_cut(name, to) else _link_metrics(links[name, to]),
            )
            for to in receivers
            if (name, to) in links
        ]
        while cells and line.cell_len + cells[0].cell_len + 4 * (len(cells) > 1) <= width:
            line += cells.pop(0)
        lines.append(line + Text(f" +{len(cells)}" if cells else "", "dim"))
    return lines


def _condensed(run_state: RunState, width: int, rows: int) -> list[Text]:
    names = run_state.names
    links = run_state.traffic.links
    health = [run_state.health(name) for name in names]
    pids = [run_state.pids[name] for name in names if name in run_state.pids]
    counts = ", ".join(f"{count} {state}" for state, count in Counter(health).items())
    lines = [
        rule("Sensors", width, counts + (f"; pids {min(pids)} to {max(pids)}" if pids else ""))
    ]
    # If there is no room for a mark each, a mark stands for the worst of several.
    mark_rows = max(1, min(3, rows - 4))
    per_mark = math.ceil(len(names) / (width * mark_rows))
    severity = list(_HEALTH).index
    worst = [max(health[i : i + per_mark], key=severity) for i in range(0, len(names), per_mark)]
    for start in range(0, len(worst), width):
        lines.append(Text.assemble(*(_HEALTH[state] for state in worst[start : start + width])))

    lines.append(rule("Links", width, "loss, mean burst and mean delay"))
    for title, uplinks in (("between sensors", False), ("to the base station", True)):
        group = {ends: link for ends, link in links.items() if (ends[1] == BASE) == uplinks}
        if group:
            cut = [ends for ends in group if run_state.is_cut(*ends)]
            sender, to = cut[0] if cut else max(group, key=lambda ends: group[ends].loss)
            lines.append(
                Text.assemble(
                    fit(f"{len(group)} {title}", 25),
                    _link_metrics(_pooled(group.values())),
                    ("   worst ", "dim"),
                    fit(f"{sender}→{to}", min(24, width - 49 - _METRICS_WIDTH)),
                    Text(f"  {len(cut)} cut", "bold red")
                    if cut
                    else _link_metrics(group[sender, to]),
                )
            )
    return lines[:rows]


def _pooled(links: Iterable[LinkTally]) -> LinkTally:
    pool = LinkTally(delay=Mean())
    for link in links:
        pool.sent += link.sent
        pool.lost += link.lost
        pool.bursts += link.bursts
        pool.delay.add(link.delay.total, link.delay.count)
    return pool


def _link_metrics(link: LinkTally) -> Text:
    colour = "green" if link.loss < 0.1 else "yellow" if link.loss < 0.35 else "red"
    burst = link.lost / link.bursts if link.bursts else None
    return Text.assemble((f"{link.loss:5.0%}", colour), _burst(burst), _delay(link.delay.value))


def _burst(packets: float | None) -> str:
    if packets is None:
        return "   -"
    return f"{packets:4.1f}" if packets < 9.95 else f"{packets:4.0f}"


def _delay(milliseconds: float | None) -> str:
    if milliseconds is None:
        return "     -"
    return f"{milliseconds:4.0f}ms" if milliseconds < 999 else f"{milliseconds / 1e3:5.1f}s"
