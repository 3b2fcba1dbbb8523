"""What the columns mean in the files that common tools export. Each is known by its header."""

from dataclasses import dataclass, field

import numpy as np

from launch.inputs.logs.cells import is_missing, matches
from launch.inputs.logs.table import LogTable
from netem.errors import listed
from netem.tables.cells import is_datum, quoted

_NUMBER = r"[-+−]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?"
_SAMPLE = 200  # cells


@dataclass(frozen=True)
class Export:
    """The defaults for one tool's file.

    Attributes:
        tool: The tool's name.
        time: The default for --time.
        sensor: The default for --sensor.
        value: The default for --value.
        ignored: The columns that hold the tool's own bookkeeping.
        has_text_series: Whether some sensors may give words, such as "on" and "off".
    """

    tool: str = ""
    time: str | None = None
    sensor: str | None = None
    value: str | None = None
    ignored: list[int] = field(default_factory=list)
    has_text_series: bool = False


def recognise(table: LogTable, notes: list[str]) -> Export:
    """Return the defaults that the table's header implies. They are empty for any other table."""
    columns = {table.name(at).casefold(): at for at in table.positions}
    for tool in (_home_assistant, _thingspeak, _influx_flux, _influx_ql):
        export = tool(table, columns)
        if export is not None:
            ignored = f", and set aside {table.names(export.ignored)}" if export.ignored else ""
            notes.append(f"Took the file for an export from {export.tool}{ignored}.")
            return export
    return Export()


def without_events(table: LogTable, notes: list[str]) -> LogTable:
    """Set aside the rows in which a HOBO logger records an event, such as a button, alone."""
    if not table.header or table.header[0] != "#":
        return table
    logged = table.cells.eq("Logged").to_numpy(dtype=bool)
    filled = table.cells.ne("").to_numpy(dtype=bool)
    # The first two columns are the row's number and its time.
    events = logged.any(axis=1) & (logged == filled)[:, 2:].all(axis=1)
    return table.without(events, "with an event and no reading", notes)


def without_text_series(table: LogTable, ids: int, readings: int, notes: list[str]) -> LogTable:
    """Set aside the sensors that give words and never a number, such as switches."""
    numeric = matches(table[readings], _NUMBER)
    worded = ~numeric & ~is_missing(table[readings])
    names = sorted(set(table[ids][worded].unique()) - set(table[ids][numeric].unique()))
    if not numeric.any():
        return table
    rows = table[ids].isin(names).to_numpy(dtype=bool)
    return table.without(rows, f"of {listed(map(quoted, names))}, with no numbers", notes)


def _home_assistant(table: LogTable, columns: dict[str, int]) -> Export | None:
    times = [name for name in ("last_changed", "last_updated") if name in columns]
    if not times or not {"entity_id", "state"} <= set(columns):
        return None
    sensor = "entity_id" if table[columns["entity_id"]].nunique() > 1 else None
    value = "state" if sensor else None
    return Export("Home Assistant", times[0], sensor, value, has_text_series=True)


def _thingspeak(table: LogTable, columns: dict[str, int]) -> Export | None:
    if not {"created_at", "entry_id"} <= set(columns):
        return None
    ignored = _present(columns, "entry_id", "latitude", "longitude", "elevation", "status")
    return Export("ThingSpeak", time="created_at", ignored=ignored)


def _influx_flux(table: LogTable, columns: dict[str, int]) -> Export | None:
    """Recognise the CSV of InfluxDB 2, with or without its annotations, and pivoted or not."""
    if "_time" not in columns or not {"_value", "_measurement", "table"} & set(columns):
        return None
    ignored = _present(columns, "result", "table", "_start", "_stop")
    quantities = _present(columns, "_field", "_measurement")
    others = [at for at in table.positions if at not in (*ignored, *quantities, columns["_time"])]
    if "_value" in columns:
        tags = [at for at in others if at != columns["_value"]]
    else:
        tags = [at for at in others if _is_worded(table, at)]
    sensor = _finest(table, tags) or _finest(table, quantities)
    value = "_value" if "_value" in columns else None
    return Export("InfluxDB", "_time", sensor, value, ignored, has_text_series=True)


def _influx_ql(table: LogTable, columns: dict[str, int]) -> Export | None:
    """Recognise the CSV of InfluxDB 1, whose times are nanoseconds unless asked otherwise."""
    names = list(columns)
    is_shell = names[:2] == ["name", "time"] and matches(table[1], r"\d{19}").all()
    if not is_shell and names[:3] != ["name", "tags", "time"]:
        return None
    tags = [at for at in table.positions[1:] if at != columns["time"] and _is_worded(table, at)]
    # Words in a table of one series are a field, such as a status, and not a tag.
    is_one_series = not table[columns["time"]].duplicated().any()
    if is_one_series:
        tags = _present(columns, "tags")
    return Export("InfluxDB", time="time", sensor=_finest(table, tags) or _finest(table, [0]))


def _present(columns: dict[str, int], *names: str) -> list[int]:
    return [columns[name] for name in names if name in columns]


def _is_worded(table: LogTable, position: int) -> bool:
    cells = table[position]
    return not any(map(is_datum, cells[~is_missing(cells)].iloc[:_SAMPLE]))


def _finest(table: LogTable, tags: list[int]) -> str | None:
    """Return the name of the tag with the most values, unless no tag has more than one."""
    counts = [table[at].nunique() for at in tags]
    return table.name(tags[np.argmax(counts)]) if max(counts, default=0) > 1 else None
