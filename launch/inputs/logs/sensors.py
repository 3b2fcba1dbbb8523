"""The sensors of a long or wide table, in natural order, with their readings."""

import re

import numpy as np
import pandas as pd

from launch.inputs.logs.cells import Column, Floats, Integers
from launch.inputs.logs.counters import FEWEST_ROWS
from launch.inputs.logs.grid import Readings
from launch.inputs.logs.limits import check_sensors
from launch.inputs.logs.table import ENCODING_REMEDY, LogTable
from netem.errors import InputError, counted, listed
from netem.files import is_western
from netem.tables.cells import folded, quoted
from netem.tables.ids import checked_id

_USUAL_CODES = (-9999, -999.9, -999, -99.9, 9999, 999.9, -7999, -6999, 7999, -888.88, -127)


def identify(ids: Column, times: Column, notes: list[str]) -> tuple[list[str], Integers]:
    """Return the sensors' ids, and each row's position among them."""
    codes, distinct = pd.factorize(ids, sort=True)
    if len(distinct) == len(ids) >= FEWEST_ROWS and times.nunique() > len(ids) / 2:
        raise InputError(
            f"every row has another sensor ({listed(ids.iloc[:3])}, and so on). "
            "Give --sensor the column of ids, or leave it out if each sensor has a column."
        )
    check_sensors(len(distinct))
    lines = ids.index[np.unique(codes, return_index=True)[1]]
    printable = [checked_id(id_, f"line {line}") for id_, line in zip(distinct, lines, strict=True)]
    spellings = pd.Series(printable, dtype=object)
    plain = spellings.str.normalize("NFKC").str.casefold().str.split().str.join(" ")
    counts = np.bincount(codes)
    usual = np.arange(len(spellings))
    for group in plain[plain.duplicated(keep=False)].groupby(plain).groups.values():
        alike = np.asarray(group)
        rows = np.isin(codes, alike)
        # "North" and "north" are one sensor, unless both report at one time.
        pairs = pd.DataFrame({"time": times[rows], "id": codes[rows]}).drop_duplicates()
        if not pairs["time"].duplicated().any():
            usual[alike] = alike[counts[alike].argmax()]
            notes.append(f"Took these for one sensor: {listed(map(quoted, spellings[alike]))}.")
    kept, positions = np.unique(usual, return_inverse=True)
    return spellings[kept].str.normalize("NFC").tolist(), positions[codes].astype(np.int64)


def column_names(table: LogTable, positions: list[int]) -> list[str]:
    check_sensors(len(positions))
    names = [checked_id(table.name(at), f"the header, column {at + 1}") for at in positions]
    twice = [name for name in names if names.count(name) > 1]
    if twice:
        raise InputError(
            f"several columns are named {quoted(twice[0])}. "
            "Rename them, or choose one of them by its number with --value."
        )
    return names


def check_spelling(names: list[str]) -> None:
    """Refuse ids that a guess at the code page may have garbled."""
    for name in names:
        if not is_western(name):
            raise InputError(
                f"the file is not Unicode, so the sensor {quoted(name)} may be misspelt. "
                + ENCODING_REMEDY
            )


def gather(names: list[str], sensors: Integers, values: Floats, notes: list[str]) -> Readings:
    """Collect the readings that are present.

    Args:
        names: The id of each sensor.
        sensors: The position in `names` of each value's sensor. It broadcasts to `values`.
        values: Shape (rows of the table, columns of readings), with NaN where missing.
        notes: Remarks for the user are added to this list.
    """
    present = ~np.isnan(values)
    if not present.any():
        raise InputError("every reading is missing. Check --value and --missing.")
    sensors = np.broadcast_to(sensors, values.shape)[present]
    values = values[present]
    counts = np.bincount(sensors, minlength=len(names))
    order = sorted(range(len(names)), key=lambda sensor: _natural(names[sensor]))
    kept = [sensor for sensor in order if counts[sensor]]

    silent = [names[sensor] for sensor in order if not counts[sensor]]
    if silent:
        notes.append(
            f"Set aside {counted(len(silent), 'sensor')} with no reading: {listed(silent)}."
        )
    rare = [names[sensor] for sensor in kept if counts[sensor] * 100 < counts.max()]
    if rare:
        notes.append(f"Kept, with under 1% as many readings as the fullest: {listed(rare)}.")
    spellings = pd.Series([names[sensor] for sensor in kept])
    bare = spellings.map(lambda name: folded(name).strip(".,;:").lstrip("0"))
    alike = spellings[bare.duplicated(keep=False)].tolist()
    if alike:
        notes.append(f"Kept apart ids that look alike: {listed(map(quoted, alike))}.")
    for code in _USUAL_CODES:
        if code in (values.min(), values.max()):
            notes.append(f"Kept {code} as a reading. If it means missing, give --missing {code}.")

    ranks = np.zeros(len(names), dtype=np.int64)
    ranks[kept] = range(len(kept))
    return Readings(
        names=spellings.tolist(), rows=np.nonzero(present)[0], sensors=ranks[sensors], values=values
    )


def _natural(name: str) -> tuple[list[tuple[int, str]], str]:
    """Return a sort key that puts s2 before s10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    digits = [(len(part.lstrip("0")), part.lstrip("0")) for part in parts]
    return [digits[at] if at % 2 else (0, part) for at, part in enumerate(parts)], name
