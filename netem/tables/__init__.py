"""The reader of text tables, for logs, traces, matrices, edge lists and positions.

A table is read in stages, and each stage has one module:

1. `netem.files` turns bytes into text.
2. `dialect` finds the separator between cells.
3. `rows` splits the lines into cells. Every row keeps its line number, for messages.
4. `header` tells the header and the data from the titles above them. `titles` parts a
   column's name from its unit.
5. `number_formats` settles the decimal and thousands marks.

`reader` joins these stages for tables that fit in Python lists. `launch.inputs.logs` uses the
same stages, but stores and converts the cells in bulk. Nothing here imports pandas.
"""

from netem.tables.cells import column_name
from netem.tables.dialect import Dialect
from netem.tables.ids import checked_id
from netem.tables.number_formats import is_number, numbers
from netem.tables.reader import TextTable, find_table, read_rows
from netem.tables.rows import Row
from netem.tables.titles import Title, split_title

__all__ = [
    "Dialect",
    "Row",
    "TextTable",
    "Title",
    "checked_id",
    "column_name",
    "find_table",
    "is_number",
    "numbers",
    "read_rows",
    "split_title",
]
