"""Wall-clock times moved to UTC, across daylight-saving changes."""

from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from launch.inputs.logs.cells import Column, Floats, Integers, Mask, cite
from launch.inputs.logs.dates import DAY
from netem.errors import InputError, counted, suggest

ZONE_REMEDY = "--timezone, such as Europe/Paris"


def find_zone(name: str) -> ZoneInfo:
    known = {zone.casefold(): zone for zone in sorted(available_timezones())}
    if name.casefold() not in known:
        raise InputError(f'--timezone: "{name}" is not a zone. {suggest(name, known.values())}')
    return ZoneInfo(known[name.casefold()])


def to_utc(
    cells: Column, wall: Floats, sensors: Integers, zone: ZoneInfo, notes: list[str]
) -> Floats:
    """Convert times to UTC. In the hour that comes twice, the order of a sensor's rows decides."""
    whole = pd.DatetimeIndex(np.floor(wall).astype("datetime64[s]"))

    def read_as(summer: bool) -> Floats:
        aware = whole.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
        return wall + np.asarray((aware.tz_convert(None) - whole).total_seconds(), np.float64)

    one = read_as(summer=True)
    other = read_as(summer=False)
    if np.isnan(one).any():
        raise InputError(
            f"{cite(cells, np.isnan(one))} never happened in {zone}, where the clocks went "
            "forward. If the logger's clock does not change, leave out --timezone."
        )
    times = np.minimum(one, other)
    late = np.maximum(one, other)
    twice = times != late
    if not twice.any():
        return times
    for rows in pd.Series(wall).groupby(sensors).indices.values():
        rows = np.asarray(rows)
        moves = np.diff(wall[rows][~twice[rows]])
        doubtful = rows[twice[rows]]
        newest_first = (moves < 0).any()
        if newest_first:
            doubtful = doubtful[::-1]
        if len(doubtful) and newest_first and (moves > 0).any():
            raise InputError(
                f"{cite(cells, twice)} happened twice in {zone}, and the rows are not in an "
                "order that tells which is meant. Add offsets such as +01:00 to these times."
            )
        for night in np.unique(wall[doubtful] // DAY):
            hour = doubtful[wall[doubtful] // DAY == night]
            second = hour[_second_pass(wall[hour])]
            times[second] = late[second]
    notes.append(
        f"Placed {counted(int(twice.sum()), 'row')} by row order where the clocks went back."
    )
    return times


def _second_pass(wall: Floats) -> Mask:
    """Select one sensor's times in the repeated hour that came after the clocks went back."""
    went_back = np.diff(wall, prepend=wall[0]) < 0
    if went_back.any():
        return np.cumsum(went_back) > 0
    same = pd.Series(wall).groupby(wall)
    return (same.cumcount() * 2 >= same.transform("size")).to_numpy(dtype=bool)


def note_skipped_hour(wall: Floats, notes: list[str]) -> None:
    """Point out a gap that has the size, the hour and the season of a daylight-saving change."""
    times = np.unique(wall)
    gaps = np.diff(times)
    if len(gaps) < 2:
        return
    for end in times[1:][np.abs(gaps - np.median(gaps) - 3600) < 60]:
        when = pd.Timestamp(np.datetime64(int(end), "s"))
        if when.weekday() == 6 and when.month in (3, 4, 9, 10) and 1 <= when.hour <= 4:
            notes.append(
                f"An hour is missing before {when}. If the clocks changed, give {ZONE_REMEDY}."
            )
            return
