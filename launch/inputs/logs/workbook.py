"""Excel workbooks: the choice of a sheet, and its cells as text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from typing import Any

import pandas as pd

from launch.inputs.logs.cells import frame_of
from launch.inputs.logs.limits import check_expanded, check_table
from netem.errors import InputError, listed, suggest
from netem.tables.cells import folded, is_datum
from netem.tables.rows import RawRow


def read_workbook(data: bytes, sheet: str | None, decimal: str, notes: list[str]) -> pd.DataFrame:
    """Return a sheet's cells. Numbers are spelt with `decimal`, like those stored as text."""
    import openpyxl  # Slow to import, and most logs are text.

    try:
        check_expanded(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).filelist))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {page.title: page for page in book.worksheets}
            name = _choose(sheets, sheet)
            others = [other for other in sheets if other != name]
            if others:
                notes.append(f'Read the sheet "{name}" and left out {listed(others)}.')
            return frame_of(_rows(sheets[name], decimal))
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(
            "this is a damaged workbook, or a zip file of another kind. "
            "Unpack it, or save it again as .xlsx or CSV."
        ) from None


def _choose(sheets: dict[str, Any], wanted: str | None) -> str:
    if wanted is None:
        tables = [name for name, page in sheets.items() if _holds_data(page)]
        if len(tables) > 1:
            raise InputError(f"several sheets hold data: {listed(tables)}. Pick one with --sheet.")
        return (tables or list(sheets))[0]
    for number, name in enumerate(sheets, start=1):
        if folded(name) == folded(wanted) or (wanted == str(number) and wanted not in sheets):
            return name
    raise InputError(f'--sheet: there is no sheet "{wanted}". {suggest(wanted, sheets)}')


def _holds_data(page: Any) -> bool:
    top = islice(_rows(page, "."), 200)
    data_rows = [cells for _, cells in top if sum(map(is_datum, cells)) > 1]
    return len(data_rows) > 1


def _rows(page: Any, decimal: str) -> Iterator[RawRow]:
    page.reset_dimensions()  # Some programs declare a wrong size, which would cut the sheet short.
    for number, values in enumerate(page.iter_rows(values_only=True), start=1):
        cells = [_spell(value, decimal) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        check_table(number, max(1, len(cells)))
        if cells:
            yield number, cells


def _spell(value: object, decimal: str) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", decimal)
    return "" if value is None else str(value)
