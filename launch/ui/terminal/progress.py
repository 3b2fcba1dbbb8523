"""A run's progress in one line."""

from rich.text import Text

from estimation.setting import BASE
from launch.results.metrics.run_state import RunState
from launch.system.names import NETEM, ProcessName, title_of
from launch.ui.terminal.drawing import bar, fit, format_number


def step_count(run_state: RunState) -> str:
    total = run_state.config.steps
    return f"step {run_state.steps:>{len(str(total))}}" + (f"/{total}" if total else "")


def progress_bar(name: str, run_state: RunState, width: int) -> Text:
    """The line for a terminal of `width` columns, under the virtual clocks."""
    total = run_state.config.steps
    rate = run_state.steps / max(run_state.elapsed, 1e-9)
    left = f", {(total - run_state.steps) / rate:.0f} s left" if total and rate else ""
    line = Text.assemble(
        (name, "bold"),
        f"  {run_state.config.clock}  ",
        bar(run_state.steps / total, max(5, width - len(name) - 60)) if total else "Ctrl-C ends it",
        f"  {step_count(run_state)}",
        (f"  {rate:.0f} steps/s{left}", "dim"),
    )
    return fit(line, width)


def progress_line(run_state: RunState) -> str:
    """The line for a pipe or a log file."""
    parts = [
        step_count(run_state),
        f"{run_state.elapsed:.1f} s",
        "rmse" if run_state.on_log else "mse",
    ]
    for key, score in run_state.scores.items():
        parts.append(
            f"{key} {format_number(score.held_out_error.root or score.squared_error.value)}"
        )
    if run_state.config.clock == "realtime":
        if run_state.speed != 1:
            parts.append(f"speed {run_state.speed:g}")
        parts.append(f"missed deadlines {run_state.missed_deadlines:.1%}")
    processes: list[ProcessName] = [*run_state.names, BASE, NETEM]
    down = [f"{title_of(name)} is down" for name in processes if run_state.health(name) == "down"]
    return "  ".join(parts + down[:5])
