"""Where the sensors stand, and the links that a radio's range makes between them."""

import re
from dataclasses import replace

import numpy as np

from estimation import Matrix
from launch.inputs.networks.geographic import decimal_degrees, in_space, look_like_degrees
from launch.inputs.networks.graphml import is_xml
from launch.inputs.networks.headers import headed_table, is_wording
from launch.inputs.networks.network import NetworkFile
from netem.errors import InputError, listed
from netem.tables import TextTable, checked_id, is_number, numbers, read_rows
from netem.tables.cells import quoted
from netem.tables.rows import SPACES

_AROUND = r"(pos|position|coord|coordinate|loc|location|local|utm|gps|geo|wgs84|decimal|node)?"
# The names of each system's axes, in order of preference. A third axis is optional.
_SYSTEMS = (
    {"x": "xm?", "y": "ym?", "z": "zm?"},
    {"x": "east(ing)?", "y": "north(ing)?", "z": "height|up|z"},
    {
        "the latitude": "lat(itude)?(deg|dd)?|breite",
        "the longitude": "(lon(g|gitude)?|lng)(deg|dd)?|länge",
    },
)
_ID = re.compile(r"id|(sensor|node|mote|station|device|anchor)(id|no|number)?")
_LABEL = re.compile(r"(sensor|node|station|device)?(name|label)|no|nr|number")
_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048}
_NAME_THE_COLUMNS = "Head the columns id, x, y and perhaps z, or id, latitude and longitude."


def read_positions(
    text: str, reach: float | None = None, notes: list[str] | None = None
) -> dict[str, list[float]]:
    """Return each id's coordinates. Latitudes and longitudes become metres, in three dimensions.

    Args:
        text: The whole file.
        reach: The radio's range, if it is known. It helps to tell degrees from lengths.
        notes: Receives sentences on which columns were taken, and in which unit.
    """
    if is_xml(text):
        raise InputError("this is XML, not a table of positions. For GraphML, give no range.")
    table = headed_table(text, names_axes) or _without_header(text)
    if not table.rows:
        raise InputError("there are no positions. Give an id, x and y on each line.")
    id_column, axes = _columns(table)
    names = _names(table, id_column, list(axes.values()))
    on_earth = "x" not in axes
    cells = [(row.line, row.cell(at)) for row in table.rows for at in axes.values()]
    if on_earth:
        cells = [(line, decimal_degrees(cell)) for line, cell in cells]
    places = np.reshape(numbers(cells, "a coordinate"), (len(names), -1))
    _refuse_summary_row(table, names, places)
    units = [table.titles[at].unit if table.header else "" for at in axes.values()]
    if on_earth:
        places = _on_earth(table, places, units)
        remark = "The coordinates are taken as degrees, and the range as metres."
    else:
        places = _in_one_unit(places, units)
        _check_lengths(table, places, units[0], reach)
        remark = f"The coordinates and the range are taken in {units[0] or 'the same unit'}."
    if notes is not None:
        notes += table.understood(axes if id_column is None else {"the id": id_column} | axes)
        if id_column is None:
            notes.append("There are no ids, so the rows are numbered from 0.")
        notes.append(remark)
    return dict(zip(names, places.tolist(), strict=True))


def within_range(places: dict[str, list[float]], reach: float, path_loss: float) -> NetworkFile:
    """Link the sensors that are within radio range of each other.

    With Rayleigh fading, a link of length d delivers with probability 2^−(d/reach)^path_loss.

    Args:
        places: The coordinates of each sensor.
        reach: The radio's range, in the unit of the coordinates.
        path_loss: The path loss exponent.
    """
    names = list(places)
    points = np.array(list(places.values()), float)
    arcs = {}
    for name, point in zip(names, points, strict=True):
        distances = np.linalg.norm(points - point, axis=1) / reach
        for other in np.flatnonzero(distances <= 1 + 1e-9):
            if names[other] != name:
                arcs[name, names[other]] = float(2 ** -(distances[other] ** path_loss))
    return NetworkFile(names, arcs)


def names_axes(names: list[str]) -> bool:
    """Return whether these names of columns, without their units, include two axes."""
    return bool(_axes(names))


def _axes(names: list[str]) -> dict[str, int]:
    for system in _SYSTEMS:
        found: dict[str, int] = {}
        for axis, pattern in system.items():
            named = re.compile(f"{_AROUND}({pattern}){_AROUND}")
            columns = [at for at, name in enumerate(names) if named.fullmatch(name)]
            if columns:
                found[axis] = min(columns, key=lambda at: len(names[at]))
        if found.keys() >= set(list(system)[:2]):
            return found
    return {}


def _without_header(text: str) -> TextTable:
    """Read rows of an id and coordinates. A header with unknown names is refused."""
    table = read_rows(text)
    rows = table.rows
    first = 0
    while first < len(rows) - 1 and not all(map(is_number, rows[first].cells[-2:])):
        line, cells = rows[first]
        if len(cells) == len(rows[-1].cells):
            if not is_wording(cells):
                break  # It is a position with a mistake in it, and not a title.
            # Between spaces, three words may as well be a title.
            if table.dialect.separator != SPACES or len(cells) > 3:
                raise InputError(
                    f"line {line}: it is unclear which of {listed(map(quoted, cells))} are "
                    f"coordinates, and in which unit. {_NAME_THE_COLUMNS}"
                )
        first += 1
    for line, cells in rows[first:]:
        if len(cells) != len(rows[first].cells) or len(cells) not in (2, 3, 4):
            raise InputError(f"line {line} is not a position. Give an id, x, y and perhaps z.")
    skipped = sorted([*table.skipped, *(row.line for row in rows[:first])])
    return replace(table, rows=rows[first:], skipped=skipped)


def _columns(table: TextTable) -> tuple[int | None, dict[str, int]]:
    """Return the column of the ids, or None if there is none, and the column of each axis."""
    if not table.header:
        width = len(table.rows[0].cells)
        if width == 2:
            return None, {"x": 0, "y": 1}
        return 0, dict(zip("xyz", range(1, width), strict=False))
    names = table.columns
    axes = _axes(names)
    filled = [at for at in range(len(names)) if any(row.cell(at) for row in table.rows)]
    others = [at for at in filled if at not in axes.values()]
    known = [at for at in range(len(names)) if _ID.fullmatch(names[at])]
    if not others or known:
        return (known[0] if known else None), axes
    column = next((at for at in others if names[at]), others[0])
    numeric = all(is_number(row.cell(column)) for row in table.rows)
    if numeric and column > min(axes.values()) and not _LABEL.fullmatch(names[column]):
        raise InputError(
            f'it is unclear whether {table.label(column)} holds the ids. Head their column "id".'
        )
    return column, axes


def _names(table: TextTable, id_column: int | None, axes: list[int]) -> list[str]:
    """Return the id of each row, after checking that the row is whole."""
    lines: dict[str, int] = {}
    for index, row in enumerate(table.rows):
        name = str(index) if id_column is None else row.cell(id_column)
        name = checked_id(name, f"line {row.line}")
        if not name or not all(row.cell(at) and "%" not in row.cell(at) for at in axes):
            raise InputError(f"line {row.line} is not a position. Give an id, x, y and perhaps z.")
        decimal = re.fullmatch(r"-?\d+[.,]\d+(e[-+]\d+)?", name)
        if decimal and not table.header and not float(name.replace(",", ".")).is_integer():
            raise InputError(
                f'line {row.line}: "{name}" may be a coordinate and not an id. ' + _NAME_THE_COLUMNS
            )
        if lines.setdefault(name, row.line) != row.line:
            raise InputError(f'line {row.line}: "{name}" is on line {lines[name]} too. Keep one.')
    return list(lines)


def _refuse_summary_row(table: TextTable, names: list[str], places: Matrix) -> None:
    """Refuse a spreadsheet's last row of sums or means, which would become one more sensor."""
    is_sum = len(names) > 3 and np.allclose(places[-1], places[:-1].sum(axis=0), atol=0.01)
    # On a grid, the last node may well stand at the sum of the others.
    named_apart = not re.search(r"\d", names[-1]) and len(names[-1]) > 2
    is_fractional = (places != places.round()).any()
    if _SUMMARY.fullmatch(names[-1]) or (
        is_sum and named_apart and is_fractional and places[-1].any()
    ):
        raise InputError(
            f'line {table.rows[-1].line}: "{names[-1]}" looks like a sum or mean of the other '
            "rows. Remove the line, or move it up if it is a sensor."
        )


def _on_earth(table: TextTable, degrees: Matrix, units: list[str]) -> Matrix:
    for unit in units:
        if unit.lower() in _METRES or unit.lower().startswith("rad"):
            raise InputError(f'a latitude or longitude is in "{unit}". Give degrees.')
    outside = np.flatnonzero((np.abs(degrees) > [90, 360]).any(axis=1))
    if len(outside):
        raise InputError(f"line {table.rows[outside[0]].line} is not on Earth. Give degrees.")
    return in_space(degrees)


def _in_one_unit(places: Matrix, units: list[str]) -> Matrix:
    """Convert every axis that has a unit to the unit of x."""
    stated = [re.sub(r"^met(er|re)s?$", "m", unit.lower()) for unit in units]
    if any(re.match(r"°|deg|rad", unit) for unit in stated):
        raise InputError("x and y are angles. Head them longitude and latitude, in degrees.")
    if len(set(stated) - {""}) < 2:
        return places
    if not set(stated) <= _METRES.keys():
        raise InputError(f"the axes are in {listed(filter(None, units))}. Give all in one unit.")
    return np.asarray(places * [_METRES[unit] / _METRES[stated[0]] for unit in stated])


def _check_lengths(table: TextTable, places: Matrix, unit: str, reach: float | None) -> None:
    """Refuse columns that were taken for lengths, but do not look like lengths."""
    if not unit and look_like_degrees(places[:, :2], reach):
        raise InputError(
            "the coordinates look like degrees. If they are, head their columns latitude and "
            'longitude. If they are lengths, head them with a unit, as in "id, x [m], y [m]".'
        )
    extents = np.ptp(places, axis=0)
    if not table.header and len(extents) == 3 and extents[2] > 2 * extents[:2].max():
        raise InputError(
            "column 4 varies far more than x and y, so it may not be z. Add the header "
            '"id x y z" if it is, or give that column another name.'
        )
