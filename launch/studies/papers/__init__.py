"""The sources' experiments, run again through the emulator."""

import csv
from pathlib import Path

from launch.outputs import new_file, refuse_existing
from launch.results.figures import style
from launch.studies.papers import fusion, heat, markov, observers, two_stage
from launch.studies.papers.experiment import Paper, Row, perform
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
    """The table of measured beside predicted, and the files that were written."""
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
    files.append(folder / f"{name}.csv")
    with (
        new_file(files[-1], overwrite) as draft,
        draft.open("w", newline="", encoding="utf-8") as file,
    ):
        csv.writer(file).writerows([Row._fields[:-1], *(row[:-1] for row in rows)])
    return rows, files
