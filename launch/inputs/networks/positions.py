"""Where the sensors stand, and the links that a radio's range makes between them."""

import re

import numpy as np

from estimation import Matrix
from launch.inputs.networks.network import NetworkFile
from netem.errors import InputError
from netem.tables import Row, find_table, is_number, numbers, read_rows

_EARTH = 6_371_000  # metres
_AXES = (
    ("x", "y", "z"),
    ("xm", "ym", "zm"),
    ("easting", "northing", "height"),
    ("latitude", "longitude"),
    ("lat", "lon"),
    ("lat", "long"),
    ("lat", "lng"),
)
_IDS = ("id", "sensor", "node", "mote", "moteid", "nodeid", "sensorid", "station")
_DEGREES = re.compile(
    r"""(\d+)[°º] ?(?:(\d+)['′’] ?(?:([\d.,]+)["″”]? ?)?)?([NSEW])""", re.IGNORECASE
)


def read_positions(text: str) -> dict[str, list[float]]:
    """Return each id's coordinates. Latitudes and longitudes become metres, in three dimensions."""
    rows, on_earth = _rows(text)
    if not rows:
        raise InputError("there are no positions. Give an id, x and y on each line.")
    lines: dict[str, int] = {}
    for line, cells in rows:
        if len(cells) != len(rows[0].cells) or len(cells) not in (3, 4) or not all(cells):
            raise InputError(f"line {line} is not a position. Give an id, x, y and perhaps z.")
        if lines.setdefault(cells[0], line) != line:
            raise InputError(
                f'line {line}: "{cells[0]}" is on line {lines[cells[0]]} too. Keep one.'
            )
    flat = [(line, _decimal(cell) if on_earth else cell) for line, r in rows for cell in r[1:]]
    places = np.array(numbers(flat, "a coordinate")).reshape(len(rows), -1)
    if on_earth:
        outside = np.flatnonzero((np.abs(places) > [90, 360]).any(axis=1))
        if len(outside):
            raise InputError(f"line {rows[outside[0]].line} is not on Earth. Give degrees.")
        places = _in_space(*np.radians(places).T)
    return dict(zip(lines, places.tolist(), strict=True))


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


def _rows(text: str) -> tuple[list[Row], bool]:
    """Return rows of an id and its coordinates, and whether those are latitude and longitude."""
    table = find_table(text, lambda names: any(set(axes[:2]) <= set(names) for axes in _AXES))
    if table:
        names = table.columns
        axes = next(axes for axes in _AXES if set(axes[:2]) <= set(names))
        others = [name for name in names if name not in axes]
        ids = [name for name in others if name in _IDS] or [n for n in others if n] or others
        columns = [names.index(name) for name in (*ids[:1], *axes) if name in names]
        rows = [Row(row.line, [row.cell(at) for at in columns]) for row in table.rows]
        numbered = not ids
        on_earth = axes[0].startswith("lat")
    else:
        rows = read_rows(text).rows
        while len(rows) > 1 and not all(map(is_number, rows[0].cells[-2:])):
            if len(rows[0].cells) == len(rows[-1].cells) and any(map(is_number, rows[0].cells)):
                break  # It is a position with a mistake in it, and not a title.
            rows = rows[1:]
        numbered = all(len(row.cells) == 2 for row in rows)
        on_earth = False
    if numbered:
        rows = [Row(line, [str(index), *cells]) for index, (line, cells) in enumerate(rows)]
    return rows, on_earth


def _decimal(text: str) -> str:
    """Rewrite degrees, minutes and seconds as decimal degrees. Other text stays as it is."""
    match = _DEGREES.fullmatch(text)
    if not match or not is_number(match[3] or "0"):
        return text
    parts = (float((part or "0").replace(",", ".")) for part in match.groups()[:3])
    degrees = sum(part / 60**power for power, part in enumerate(parts))
    return repr(-degrees if match[4].upper() in "SW" else degrees)


def _in_space(latitude: Matrix, longitude: Matrix) -> Matrix:
    across = np.cos(latitude)
    unit = [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    return np.asarray(_EARTH * np.column_stack(unit))
