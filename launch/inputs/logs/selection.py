"""The rows that --where selects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from launch.inputs.logs.cells import Column, Mask
from launch.inputs.logs.table import LogTable
from netem.errors import InputError, listed, suggest
from netem.tables.cells import folded, quoted

_MOST_SUGGESTIONS = 1000  # distinct cells among which a near miss is looked for


def select_rows(
    table: LogTable, conditions: Sequence[str], notes: list[str]
) -> tuple[LogTable, set[int]]:
    """Keep the rows that have, in each column named, one of the values given for that column.

    Args:
        table: The whole log.
        conditions: Each has the form COLUMN=VALUE.
        notes: Remarks for the user are added to this list.

    Returns:
        The table of those rows, and the columns that the conditions name.
    """
    by_column: dict[int, Mask] = {}
    for condition in conditions:
        name, equals, wanted = condition.partition("=")
        columns = table.find("--where", name.strip()) if equals and name.strip() else []
        if len(columns) != 1:
            raise InputError(
                f"--where: {quoted(condition)} is not a condition. "
                "Write COLUMN=VALUE, such as quantity=temperature."
            )
        at = columns[0]
        rows = _rows_with(table[at], wanted.strip(), table.label(at))
        by_column[at] = rows | by_column.get(at, False)
    if not by_column:
        return table, set()
    kept = np.logical_and.reduce(list(by_column.values()))
    spelt = listed(map(quoted, conditions))
    if not kept.any():
        raise InputError(f"--where: no row meets all of {spelt}. Leave one of them out.")
    return table.without(~kept, f"outside --where {spelt}", notes), set(by_column)


def _rows_with(cells: Column, wanted: str, label: str) -> Mask:
    """Select the cells that equal `wanted`, in any letter case and spacing."""
    distinct: list[str] = pd.unique(cells).tolist()
    alike = [cell for cell in distinct if _plain(cell) == _plain(wanted)]
    if not alike:
        near = [cell for cell in distinct[:_MOST_SUGGESTIONS] if cell and cell.isprintable()]
        raise InputError(
            f"--where: no row has {quoted(wanted)} in {label}. {suggest(wanted, near)}"
        )
    # Where the file has both "t" and "T", they may be two quantities.
    return cells.isin([wanted] if wanted in alike else alike).to_numpy(dtype=bool)


def _plain(cell: str) -> str:
    """Return the cell without its case and spacing. A number keeps its sign."""
    return cell if cell.startswith("-") else folded(cell)
