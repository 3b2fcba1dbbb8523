"""A run's progress in one line."""

from rich.text import Text

from estimation.setting import BASE
from launch.results.metrics.run_state import RunState
from launch.system.names import NETEM, title_of
from launch.ui.terminal.drawing import bar, figure, fit


def step_count(run_state: RunState) -> str:
    total = run_state.config.steps
    return f"step {run_state.steps:>{len(str(total))}}" + (f"/{total}" if total else "")


def progress_bar(name: str, run_state: RunState, width: int) -> Text:
    """For a terminal, in virtual time."""
    total, rate = run_state.config.steps, run_state.steps / max(run_state.elapsed, 1e-9)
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
    """For a pipe or a log file."""
    parts = [
        step_count(run_state),
        f"{run_state.elapsed:.1f} s",
        "rmse" if run_state.on_log else "mse",
    ]
    for key, score in run_state.scores.items():
        parts.append(f"{key} {figure(score.unseen.root or score.squared_error.value)}")
    if run_state.config.clock == "realtime":
        parts.append(f"missed deadlines {run_state.missed_deadlines:.1%}")
    away = [
        f"{title_of(n)} is down"
        for n in (*run_state.names, BASE, NETEM)
        if run_state.health(n) == "down"
    ]
    return "  ".join(parts + away[:5])
