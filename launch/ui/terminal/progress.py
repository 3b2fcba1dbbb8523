"""A run's progress in one line."""

from rich.text import Text

from estimation.setting import BASE
from launch.results.metrics.run_state import Standing
from launch.system.builder import title_of
from launch.system.faults.parse import NETEM
from launch.ui.terminal.drawing import bar, figure, fit


def step_count(board: Standing) -> str:
    total = board.document["steps"]
    return f"step {board.steps:>{len(str(total))}}" + (f"/{total}" if total else "")


def progress_bar(name: str, board: Standing, width: int) -> Text:
    """For a terminal, in virtual time."""
    total, rate = board.document["steps"], board.steps / max(board.elapsed, 1e-9)
    left = f", {(total - board.steps) / rate:.0f} s left" if total and rate else ""
    line = Text.assemble(
        (name, "bold"),
        f"  {board.document['clock']}  ",
        bar(board.steps / total, max(5, width - len(name) - 60)) if total else "Ctrl-C ends it",
        f"  {step_count(board)}",
        (f"  {rate:.0f} steps/s{left}", "dim"),
    )
    return fit(line, width)


def progress_line(board: Standing) -> str:
    """For a pipe or a log file."""
    parts = [step_count(board), f"{board.elapsed:.1f} s", "rmse" if board.on_log else "mse"]
    for key, score in board.scores.items():
        parts.append(f"{key} {figure(score.unseen.root or score.squared_error.value)}")
    if board.document["clock"] == "realtime":
        parts.append(f"missed deadlines {board.missed_deadlines:.1%}")
    away = [
        f"{title_of(n)} is down" for n in (*board.names, BASE, NETEM) if board.health(n) == "down"
    ]
    return "  ".join(parts + away[:5])
