"""The live view of a real-time run. It fits 80x24, and uses more room if there is any."""

import math
import textwrap
from itertools import cycle

import numpy as np
from rich.text import Text

from estimation.setting import BASE
from launch.results.metrics.run_state import RunState
from launch.system.names import NETEM, ProcessName
from launch.ui.terminal.drawing import (
    COLOURS,
    bar,
    fit,
    format_number,
    plot,
    ratio,
    rule,
    sparkline,
)
from launch.ui.terminal.network import network_lines
from launch.ui.terminal.progress import step_count
from netem.errors import counted

_FAULT_SHOWN_FOR = 3.0  # seconds
_FIELD_STATES = 8  # From this many on, the state is drawn as a field and not against time.
_FEWEST_PLOT_ROWS = 5  # that the network section leaves for the plot
_MOST_PLOT_ROWS = 14
_VERDICT_WIDTH = len(" overconfident")


def dashboard(name: str, run_state: RunState, width: int, height: int) -> Text:
    """Draw the run called `name`, in `width` columns and at most `height` rows."""
    colours = dict(zip(run_state.scores, cycle(COLOURS)))
    head = [_title(name, run_state, width), _timing(run_state)]
    notes = [run_state.overload or ""]
    if not run_state.began:
        notes += [f"Waiting for: {command}" for command in run_state.join_commands]
    for note in notes:
        head += [Text(line, "yellow") for line in textwrap.wrap(note, width)]
    scores = _scores(run_state, colours, width, max(3, height // 4))
    room = height - len(head) - len(scores) - 1
    network = network_lines(run_state, width, max(4, room - _FEWEST_PLOT_ROWS))
    state = _state(run_state, colours, width, max(2, min(room - len(network), _MOST_PLOT_ROWS)))
    lines = [*head, *state, *scores, *network][:height]
    return Text("\n", no_wrap=True).join(fit(line, width) for line in lines)


def _title(name: str, run_state: RunState, width: int) -> Text:
    period = run_state.config.period
    steps = run_state.config.steps
    rounds = run_state.config.network.rounds
    about = f"  {len(run_state.names)} sensors, {period:g} s a step, {counted(rounds, 'round')}  "
    left = Text.assemble((name[:24], "bold"), (about, "dim"))
    right = f" {step_count(run_state)}"
    room = width - left.cell_len - len(right)
    if not steps:
        return Text.assemble(left, fit("Ctrl-C ends it ", room, "dim", right=True), right)
    return Text.assemble(left, bar(run_state.steps / steps, max(room, 0)), right)


def _timing(run_state: RunState) -> Text:
    if run_state.began is None:
        return Text("Starting the processes…", "dim")
    kept = run_state.keeping_time and not any(map(run_state.is_silent, run_state.missed))
    errors = "/".join(f"{run_state.traffic.delay_error_ms(share):.1f}" for share in (0.5, 0.99))
    netem = _pid_or_state(run_state, NETEM)
    base = _pid_or_state(run_state, BASE)
    details = Text(f"  netem {netem}, error {errors} ms (p50/p99)  base {base}", "dim")
    steps_shown = 1 + _FAULT_SHOWN_FOR * run_state.speed / run_state.config.period
    for fault in reversed(run_state.fault_schedule.faults[-50:]):
        if 0 < run_state.steps - fault.step <= steps_shown:
            details = Text(f"  step {fault.step}: {fault}", "bold red")
            break
    return Text.assemble(
        ("● keeping time", "green") if kept else ("▲ falling behind", "bold red"),
        (f" at speed {run_state.speed:g}," if run_state.speed != 1 else "", "yellow"),
        f" {run_state.missed_deadlines:.1%} missed",
        details,
    )


def _pid_or_state(run_state: RunState, name: ProcessName) -> str:
    state = run_state.fault_schedule.state(name, run_state.steps)
    return str(run_state.pids.get(name, "")) if state == "up" else state.upper()


def _state(run_state: RunState, colours: dict[str, str], width: int, rows: int) -> list[Text]:
    # The first estimator on the nodes and the first at the base station.
    shown = list({key.partition("/")[0]: key for key in reversed(colours)}.values())[::-1]
    states = run_state.config.states
    as_field = states >= _FIELD_STATES
    legend = Text("⠒⠒ readings" if run_state.on_log else "⠒⠒ truth")
    for key in shown:
        location, _, label = key.partition("/")
        place = run_state.names[0] if location == "nodes" else BASE
        legend.append(f"  ⠒ {label[:22]} at {place[:10]}", colours[key])
    title = rule("Field" if as_field else "Over time", width, legend)
    if not run_state.recent:
        return [title, *[Text()] * rows]
    if as_field:
        truth, estimates = run_state.recent[-1]
        curves = [(estimates[key], colours[key]) for key in shown if key in estimates]
        return [title, *plot(truth, curves, width, rows)]
    panels = []
    count = min(states, 2)
    for state in range(count):
        recent = list(run_state.recent)[-width // count :]
        truth = np.array([x[state] for x, _ in recent])
        curves = [
            (np.array([e[key][state] if key in e else np.nan for _, e in recent]), colours[key])
            for key in shown
        ]
        panel = plot(truth, curves, width // count - 1, rows)
        panel[rows // 2] = Text(f"x{state}".rjust(4), "bold") + panel[rows // 2][4:]
        panels.append(panel)
    return [title, *(Text(" ").join(parts) for parts in zip(*panels, strict=True))]


def _scores(run_state: RunState, colours: dict[str, str], width: int, rows: int) -> list[Text]:
    keys = list(run_state.scores)
    hidden = len(keys) - rows + 1 if len(keys) > rows else 0
    keys = keys[: len(keys) - hidden]
    name_width = min(max(map(len, keys), default=0), width // 3 + 4)
    length = max(4, width - name_width - 26 - _VERDICT_WIDTH)
    histories = {key: list(run_state.scores[key].history)[-length:] for key in keys}
    # One scale for all, so that heights compare.
    pooled = [v for history in histories.values() for v in history if 0 < v < math.inf] or [1.0]
    low, high = np.quantile(pooled, [0.02, 0.98])
    titles = ("RMSE", "× hold", "NIS") if run_state.on_log else ("MSE", "× central", "NEES")
    heading = "Error on unseen readings" if run_state.on_log else "Error"
    if not run_state.on_log and run_state.central.verdict == "overconfident":
        heading = "Error (central is overconfident)"
    trailer = "{:>6}  {:>9} {:>6}".format(*titles) + "Consistency".rjust(_VERDICT_WIDTH)
    lines = [rule(heading, width, trailer)]
    central_mse = run_state.central.reference_mse
    for key in keys:
        score = run_state.scores[key]
        error = score.held_out_error.root if run_state.on_log else score.squared_error.value
        reference = score.hold.root or central_mse
        normalised = score.nis.value if run_state.on_log else score.nees.value
        verdict = run_state.verdict(key) or "-"
        line = Text.assemble(
            fit(key, name_width, colours[key]),
            " ",
            fit(sparkline(histories[key], low, high), length, colours[key], right=True),
            f"{format_number(error):>7} {ratio(error, reference):>10} ",
            f"{ratio(normalised, 1):>6}",
            (verdict.rjust(_VERDICT_WIDTH), "red" if verdict == "overconfident" else ""),
        )
        lines.append(line)
    if hidden:
        lines.append(Text(f"and {hidden} more, in the summary", "dim"))
    return lines
