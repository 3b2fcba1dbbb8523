"""The sources' experiments, run again through the emulator."""

import csv
from pathlib import Path

from launch.outputs import new_file, refuse_existing
from launch.results.figures import style
from launch.studies.papers import fusion, heat, markov, observers, two_stage
from launch.studies.papers.experiment import COLUMNS, Paper, Row, perform
from netem.errors import InputError, suggest

PAPERS: dict[str, Paper] = {
    "markov-loss": markov.LOSS,
    "markov-delay": markov.DELAY,
    "lossy-fusion": fusion.PAPER,
    "observers": observers.PAPER,
    "heat-ring": heat.PAPER,
    "two-stage": two_stage.PAPER,
}

_FIGURES = (".png", ".pdf", ".svg")


def reproduce(
    name: str, folder: Path, effort: float, seed: int, overwrite: bool
) -> tuple[list[Row], list[Path]]:
    """Run an experiment. Return its measured and predicted errors, and the files it wrote.

    Args:
        name: A key of PAPERS.
        folder: Where the figures and the table go.
        effort: The factor by which the number of runs is scaled.
        seed: The seed of the first run.
        overwrite: Whether to replace files that exist.
    """
    if name not in PAPERS:
        raise InputError(f'"{name}" is not an experiment. {suggest(name, PAPERS)}')
    if not 0 < effort <= 1000 or not 0 <= seed < 2**62:
        raise InputError("--effort should be over 0 and at most 1000, and --seed at least 0.")
    for suffix in (*_FIGURES, ".csv"):
        refuse_existing(folder / f"{name}{suffix}", overwrite)
    outcomes = perform(name, PAPERS[name].cases(), effort, seed)
    rows = [row for outcome in outcomes for row in outcome.rows()]
    with style.styled():
        files = style.save(PAPERS[name].draw(outcomes), folder / name, _FIGURES, overwrite)
    table = folder / f"{name}.csv"
    with (
        new_file(table, overwrite) as draft,
        draft.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.DictWriter(file, COLUMNS)
        writer.writeheader()
        writer.writerows(row.cells() for row in rows)
    return rows, [*files, table]
