"""Latitudes and longitudes: reading them, recognising them, and turning them into metres."""

import math
import re

import numpy as np

from estimation import Matrix
from netem.tables import is_number

_EARTH = 6_371_000  # metres
_DEGREES = re.compile(
    r"""([\d.,]+) ?[°º]? ?(?:(?<=[°º ])([\d.,]+)['′’] ?(?:([\d.,]+)(?:["″”]|'')? ?)?)?([NSEW])""",
    re.IGNORECASE,
)


def decimal_degrees(text: str) -> str:
    """Rewrite 48°30'00"N, 48.5 N or 48.5° as a plain number. Other text stays as it is."""
    match = _DEGREES.fullmatch(text) if len(text) < 50 else None
    if not match:
        return text.rstrip("°º")
    parts = [(part or "0").replace(",", ".") for part in match.groups()[:3]]
    if not all(map(is_number, parts)):
        return text
    degrees = sum(float(part) / 60**power for power, part in enumerate(parts))
    return repr(-degrees if match[4].upper() in "SW" else degrees)


def look_like_degrees(points: Matrix, reach: float | None) -> bool:
    """Return whether coordinates with no unit are more likely degrees than lengths.

    A site in degrees is a small patch far from the origin, and a range in metres dwarfs it.

    Args:
        points: The first two coordinates of each node, with shape (nodes, 2).
        reach: The radio's range, if it is known.
    """
    smaller, larger = sorted(np.abs(points).max(axis=0))
    if smaller > 90 or larger > 180 or (points == points.round()).all():
        return False
    extent = float(np.ptp(points, axis=0).max())
    offset = math.hypot(*points.mean(axis=0))
    tiny = extent < 1 and offset > max(20 * extent, 5)
    dwarfed = reach is not None and reach > 100 * extent and offset > extent
    return extent > 0 and (tiny or dwarfed)


def in_space(degrees: Matrix) -> Matrix:
    """Turn (nodes, 2) latitudes and longitudes into (nodes, 3) metres from the Earth's centre."""
    latitude, longitude = np.radians(degrees).T
    across = np.cos(latitude)
    unit = [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    return np.asarray(_EARTH * np.column_stack(unit))
