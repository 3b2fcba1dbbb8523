"""Cells as numbers, whatever their decimal mark, grouping and word for "missing"."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from launch.inputs.logs.cells import (
    Column,
    Floats,
    cite,
    floats_of,
    is_missing,
    matches,
)
from launch.inputs.logs.table import LogTable
from netem.errors import InputError
from netem.tables.cells import quoted
from netem.tables.dialect import TOP_LINES
from netem.tables.number_formats import NUMBER_PATTERNS, THOUSANDS_MARKS, evident_decimal_mark


def shared_unit(cells: Column) -> str:
    """Return the unit after the numbers, as in "20.5 °C", if every cell has the same one."""
    unit = re.search(r"(?<=\d)\s*((?:[^\W\d_]|[°%/])+)$", cells.iloc[0]) if len(cells) else None
    return unit[1] if unit and cells.str.endswith(unit[1]).all() else ""


def _without_unit(cells: Column) -> Column:
    unit = shared_unit(cells)
    return cells.str.removesuffix(unit).str.rstrip() if unit else cells


@dataclass(frozen=True)
class NumberReader:
    """How the numbers of one table are read."""

    table: LogTable
    decimal: str | None
    missing: list[str]

    def readings(self, position: int) -> Floats:
        """Return a column's values, with NaN for the missing ones."""
        cells = self.table[position]
        present = ~is_missing(cells, self.missing)
        values = np.full(len(cells), np.nan)
        name = quoted(self.table.name(position))
        values[present] = self.parse(
            _without_unit(cells[present]), f" in column {name}", "Mend it, or give it to --missing."
        )
        # --missing -999 covers -999.0 too.
        codes = pd.to_numeric([w.replace(",", ".") for w in self.missing], errors="coerce")
        values[np.isin(values, codes)] = np.nan
        return values

    def parse(self, cells: Column, where: str, remedy: str) -> Floats:
        """Convert the cells to finite numbers. `where` and `remedy` go in any error message."""
        fits = {mark: matches(cells, pattern) for mark, pattern in NUMBER_PATTERNS.items()}
        neither = ~fits["."] & ~fits[","]
        if neither.any():
            raise InputError(f"{cite(cells, neither)}{where} is not a number. {remedy}")
        mark = self.decimal or self._mark(cells, fits["."].sum() - fits[","].sum(), where)
        if not fits[mark].all():
            raise InputError(
                f'{cite(cells, ~fits[mark])}{where} does not have "{mark}" as its decimal mark. '
                "Use one mark throughout, and check --decimal."
            )
        plain = cells.str.replace(f"[+{THOUSANDS_MARKS[mark]}]", "", regex=True)
        plain = plain.str.replace(mark, ".").str.replace("−", "-")
        values = floats_of(plain)
        if not np.isfinite(values).all():
            raise InputError(f"{cite(cells, ~np.isfinite(values))}{where} is too large. {remedy}")
        return values

    def _mark(self, cells: Column, lead_of_point: int, where: str) -> str:
        """Find the decimal mark from the column, or else from the rest of the table."""
        if lead_of_point:
            return "." if lead_of_point > 0 else ","
        points = matches(cells, r".*\..*")
        commas = matches(cells, ".*,.*")
        if not points.any() and not commas.any():
            return "."
        if self._table_mark:
            return self._table_mark
        # Those who group thousands with points separate cells with semicolons.
        # Elsewhere it shows only where numbers such as 1.004 stand among ones such as 998.
        bare = (~points).sum() > 1 and self.table.separator not in (",", None)
        if not commas.any() and self.table.separator != ";" and not bare:
            return "."
        raise InputError(
            f"{cite(cells, commas if commas.any() else points)}{where} may have a decimal mark "
            "or a thousands mark. Give --decimal . or --decimal , to say which is the decimal one."
        )

    @cached_property
    def _table_mark(self) -> str | None:
        """The decimal mark, if the top of the table shows one and only one."""
        return evident_decimal_mark(self.table.cells.head(TOP_LINES).to_numpy().ravel().tolist())
