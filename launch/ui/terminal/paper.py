"""What `launch paper` prints."""

import math
from itertools import groupby
from pathlib import Path
from typing import Any, TextIO

from rich.text import Text

from launch.studies.papers.experiment import Row
from launch.ui.terminal.console import new_table, plain_console
from launch.ui.terminal.drawing import format_number
from launch.ui.terminal.summary import predicted


def paper_object(name: str, rows: list[Row], files: list[Path]) -> dict[str, Any]:
    """The JSON object for the experiment `name`, with its `rows` and the `files` it wrote."""
    cells = [{column: _json_value(value) for column, value in row.cells().items()} for row in rows]
    return {"paper": name, "rows": cells, "files": list(map(str, files))}


def _json_value(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_paper(rows: list[Row], files: list[Path], file: TextIO) -> None:
    console = plain_console(file)
    with_ratios = any(row.ratio_to_central for row in rows)
    ratio_titles = ("x central", "± (95%)") if with_ratios else ()
    table = new_table("Steady MSE", "Measured", "± (95%)", "Predicted", *ratio_titles)
    for case, group in groupby((row for row in rows if row.headline), lambda row: row.case):
        table.add_section()
        table.add_row(case, style="bold")
        for row in group:
            theory = predicted({**row._asdict(), "bounded": row.predicted_mse != math.inf})
            ratios = (format_number(row.ratio_to_central, 4), format_number(row.ratio_margin, 2))
            table.add_row(
                f"  {row.estimator}",
                format_number(row.mse, 4),
                format_number(row.mse_margin, 2),
                theory,
                *(ratios if with_ratios else ()),
            )
    console.print(table)
    console.print(Text.assemble(("\nWrote  ", "bold"), " ".join(map(str, files))), soft_wrap=True)
