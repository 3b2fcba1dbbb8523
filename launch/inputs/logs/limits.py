"""The sizes beyond which a log is refused before it fills the memory."""

from netem.errors import InputError
from netem.files import MEGABYTE

MOST_BYTES = 500 * MEGABYTE  # on disk, and again once expanded
MOST_COLUMNS = 2_000
MOST_CELLS = 50_000_000  # in the table, and again in the grid
MOST_SENSORS = 1_000


def check_table(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"the table has {columns:,} columns, over the limit of {MOST_COLUMNS:,}. "
            "Save only those you need, with a row for each time."
        )
    if rows * columns > MOST_CELLS:
        raise InputError(f"the table is over the limit of {MOST_CELLS:,} cells. Use a part of it.")


def check_expanded(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"the file expands beyond the limit of {MOST_BYTES // MEGABYTE} MB. Use a part of it."
        )


def check_sensors(count: int) -> None:
    if count > MOST_SENSORS:
        raise InputError(
            f"there are {count:,} sensors, over the limit of {MOST_SENSORS:,}. "
            "Check --sensor and --value, or use a part of the log."
        )
