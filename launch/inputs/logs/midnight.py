"""Times of day that have no date, followed across midnight by the order of the rows."""

import numpy as np
import pandas as pd

from launch.inputs.logs.cells import Column, Floats, Integers, Mask, cite
from launch.inputs.logs.dates import DAY
from netem.errors import InputError

_HOUR = 3600
_IN_ORDER = 0.7  # the least share of moves in one direction; shuffled rows have about half


def across_midnight(cells: Column, clock: Floats, sensors: Integers, notes: list[str]) -> Floats:
    """Return each row's seconds from one midnight.

    Args:
        cells: The text of each row's time.
        clock: Each row's seconds from its own midnight.
        sensors: The number of each row's sensor.
        notes: Remarks for the user are added to this list.

    Raises:
        InputError: The log seems to pass midnight, and its rows do not show how.
    """
    groups = [np.asarray(rows) for rows in pd.Series(clock).groupby(sensors).indices.values()]
    if np.count_nonzero(np.diff(sensors)) >= len(groups):
        groups = [np.arange(len(clock))]  # The sensors take turns, so they share one sequence.
    times = clock.copy()
    for rows in groups:
        times[rows] += DAY * _days(cells.iloc[rows], clock[rows])

    if (times == clock).all():
        if np.diff(np.unique(clock)).max(initial=0) > DAY / 2:
            raise _undated(cells, clock == clock.min())
        return clock
    start = times[groups[0]].min()
    for rows in groups[1:]:
        times[rows] -= DAY * np.rint((times[rows].min() - start) / DAY)
        if abs(times[rows].min() - start) > 3 * _HOUR:
            raise _undated(cells, sensors == sensors[rows[0]])
    passed = np.diff(times // DAY, prepend=times[0] // DAY) != 0
    notes.append(
        f"The times have no date. Took the clock to pass midnight at {cite(cells, passed)}."
    )
    return times


def _days(cells: Column, clock: Floats) -> Integers:
    """Count the midnights from the first row of one sequence to each of its rows."""
    moves = np.diff(clock, prepend=clock[0])
    turns = -np.rint(moves / DAY).astype(np.int64)
    shortest = moves + DAY * turns
    made = shortest[shortest != 0]
    if not turns.any() or not len(made):
        return np.cumsum(turns)
    forwards = float(np.mean(made > 0))
    if max(forwards, 1 - forwards) < _IN_ORDER:
        return np.zeros_like(turns)
    # After a long silence, nothing shows how many days have passed.
    unsure = (turns != 0) & (np.abs(shortest) > max(_HOUR, 3 * float(np.median(np.abs(made)))))
    if unsure.any():
        raise _undated(cells, unsure)
    return np.cumsum(turns)


def _undated(cells: Column, where: Mask) -> InputError:
    return InputError(
        f"{cite(cells, where)} has no date, and the log seems to pass midnight. "
        "Give the date's column too, as in --time date,time."
    )
