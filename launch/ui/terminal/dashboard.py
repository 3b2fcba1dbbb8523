"""The live view of a real-time run. It fits 80x24, and uses more room if there is any."""

import math
import textwrap
from itertools import cycle

import numpy as np
from rich.text import Text

from estimation.setting import BASE
from launch.results.metrics.run_state import Standing
from launch.system.faults.parse import NETEM
from launch.ui.terminal.drawing import COLOURS, bar, figure, fit, plot, ratio, rule, sparkline
from launch.ui.terminal.network import network_lines
from launch.ui.terminal.progress import step_count
from netem.errors import counted

_NEWS = 3.0  # seconds for which a fault is shown
_FIELD_STATES = 8  # From this many on, the state is drawn as a field and not against time.
_PLOT_ROWS = (5, 14)  # the least that the network section leaves it, and the most that it takes


def dashboard(name: str, board: Standing, width: int, height: int) -> Text:
    colours = dict(zip(board.scores, cycle(COLOURS)))
    head = [_title(name, board, width), _timing(board)]
    waiting = [] if board.began else [f"Waiting for: {command}" for command in board.invitations]
    for note in (board.overload or "", *waiting):
        head += [Text(line, "yellow") for line in textwrap.wrap(note, width)]
    scores = _scores(board, colours, width, max(3, height // 4))
    room = height - len(head) - len(scores) - 1
    network = network_lines(board, width, max(4, room - _PLOT_ROWS[0]))
    state = _state(board, colours, width, max(2, min(room - len(network), _PLOT_ROWS[1])))
    lines = [*head, *state, *scores, *network][:height]
    return Text("\n", no_wrap=True).join(fit(line, width) for line in lines)


def _title(name: str, board: Standing, width: int) -> Text:
    period, steps, rounds = (
        board.document["period"],
        board.document["steps"],
        board.document["network"]["rounds"],
    )
    about = f"  {len(board.names)} sensors, {period:g} s a step, {counted(rounds, 'round')}  "
    left = Text.assemble((name[:24], "bold"), (about, "dim"))
    right = f" {step_count(board)}"
    room = width - left.cell_len - len(right)
    if not steps:
        return Text.assemble(left, fit("Ctrl-C ends it ", room, "dim", right=True), right)
    return Text.assemble(left, bar(board.steps / steps, max(room, 0)), right)


def _timing(board: Standing) -> Text:
    if board.began is None:
        return Text("Starting the processes…", "dim")
    kept = board.keeping_time and not any(map(board.is_silent, board.missed))
    errors = "/".join(f"{board.traffic.delay_error_ms(share):.1f}" for share in (0.5, 0.99))
    netem, base = (
        str(board.pids.get(name, ""))
        if (state := board.timetable.state(name, board.steps)) == "up"
        else state.upper()
        for name in (NETEM, BASE)
    )
    details = Text(f"  netem {netem}, error {errors} ms (p50/p99)  base {base}", "dim")
    period = board.document["period"]
    if fresh := [
        f for f in board.timetable.faults[-50:] if 0 < board.steps - f.step <= 1 + _NEWS / period
    ]:
        details = Text(f"  step {fresh[-1].step}: {fresh[-1]}", "bold red")
    return Text.assemble(
        ("● keeping time", "green") if kept else ("▲ falling behind", "bold red"),
        f" {board.missed_deadlines:.1%} missed",
        details,
    )


def _state(board: Standing, colours: dict[str, str], width: int, rows: int) -> list[Text]:
    # The first estimator on the nodes and the first at the base station.
    shown = list({key.partition("/")[0]: key for key in reversed(colours)}.values())[::-1]
    states = len(board.document["plant"]["x0"])
    as_field = states >= _FIELD_STATES
    legend = Text("⠒⠒ readings" if board.on_log else "⠒⠒ truth")
    for key in shown:
        side, _, label = key.partition("/")
        place = board.names[0] if side == "nodes" else BASE
        legend.append(f"  ⠒ {label[:22]} at {place[:10]}", colours[key])
    title = rule("Field" if as_field else "Over time", width, legend)
    if not board.recent:
        return [title, *[Text()] * rows]
    if as_field:
        truth, estimates = board.recent[-1]
        return [
            title,
            *plot(
                truth, [(estimates[k], colours[k]) for k in shown if k in estimates], width, rows
            ),
        ]
    panels = []
    count = min(states, 2)
    for state in range(count):
        recent = list(board.recent)[-width // count :]
        truth = np.array([x[state] for x, _ in recent])
        marks = [
            (np.array([e[key][state] if key in e else np.nan for _, e in recent]), colours[key])
            for key in shown
        ]
        panel = plot(truth, marks, width // count - 1, rows)
        panel[rows // 2] = Text(f"x{state}".rjust(4), "bold") + panel[rows // 2][4:]
        panels.append(panel)
    return [title, *(Text(" ").join(parts) for parts in zip(*panels, strict=True))]


def _scores(board: Standing, colours: dict[str, str], width: int, rows: int) -> list[Text]:
    keys = list(board.scores)
    hidden = len(keys) - rows + 1 if len(keys) > rows else 0
    keys = keys[: len(keys) - hidden]
    named = min(max(map(len, keys), default=0), width // 3 + 4)
    length = max(4, width - named - 26)
    histories = {key: list(board.scores[key].history)[-length:] for key in keys}
    # One scale for all, so that heights compare.
    pooled = [v for history in histories.values() for v in history if 0 < v < math.inf] or [1.0]
    low, high = np.quantile(pooled, [0.02, 0.98])
    titles = ("RMSE", "× hold", "") if board.on_log else ("MSE", "× central", "NEES")
    heading = "Error on readings that had not arrived" if board.on_log else "Error"
    lines = [rule(heading, width, "{:>6}  {:>9} {:>6}".format(*titles))]
    for key in keys:
        score = board.scores[key]
        error = score.unseen.root if board.on_log else score.squared_error.value
        reference = board.hold_rmse(key.partition("/")[0]) or board.central.squared_error.value
        nees = score.nees.value
        lines.append(
            Text.assemble(
                fit(key, named, colours[key]),
                " ",
                fit(sparkline(histories[key], low, high), length, colours[key], right=True),
                f"{figure(error):>7} {ratio(error, reference):>10} ",
                (
                    f"{'' if board.on_log else ratio(nees, 1):>6}",
                    "red" if (nees or 0) > 1.5 else "",
                ),
            )
        )
    return lines + [Text(f"and {hidden} more, in the summary", "dim")] * bool(hidden)
