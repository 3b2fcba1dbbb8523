"""The time between a grid's steps: as given, as the log shows it, and in words."""

import re

import numpy as np
from numpy.typing import NDArray

from launch.inputs.logs.cells import Floats, Integers
from launch.inputs.logs.times import Times
from netem.errors import InputError, counted, suggest

# The mean month, in seconds. A multiple of it stands for that many months of the calendar.
MONTH = 2_629_746.0

_UNITS = {"d": 86_400.0, "h": 3_600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}
_ALL_UNITS = {"y": 12 * MONTH, "mo": MONTH, **_UNITS}
_LONG_UNITS = {
    "year": "y",
    "yr": "y",
    "month": "mo",
    "day": "d",
    "hour": "h",
    "hr": "h",
    "minute": "min",
    "m": "min",
    "second": "s",
}


def parse_interval(text: str, in_seconds: bool) -> float:
    found = re.fullmatch(r"([0-9]*\.?[0-9]+(?:e-?[0-9])?) *([a-z]*)", text.strip().lower())
    if not found or not 1e-9 <= float(found[1]) < 1e18:
        raise InputError(f'--interval: "{text}" is not a positive time. Give one such as 30s.')
    number = float(found[1])
    unit = found[2]
    if not in_seconds:
        if unit:
            raise InputError(
                f"--interval: the times are plain numbers, so {text} has no meaning for them. "
                "Give a plain number."
            )
        return number
    if not unit:
        raise InputError(f'--interval: "{text}" has no unit. Write {text}s, {text}min or {text}h.')
    if unit not in _ALL_UNITS:
        singular = unit.removesuffix("s")
        unit = "s" if singular == "sec" else _LONG_UNITS.get(singular, singular)
    if unit not in _ALL_UNITS:
        raise InputError(f'--interval: "{text}" has an unknown unit. {suggest(unit, _ALL_UNITS)}')
    return number * _ALL_UNITS[unit]


def spell_interval(interval: float, in_seconds: bool) -> str:
    if not in_seconds:
        return f"{interval:g}"
    if interval % (12 * MONTH) == 0:
        return counted(int(interval / (12 * MONTH)), "year")
    if interval % MONTH == 0:
        return counted(int(interval / MONTH), "month")
    whole = (unit for unit in ("d", "h", "min") if interval % _UNITS[unit] == 0)
    unit = next(whole, "s" if interval >= 1 else "ms")
    return f"{interval / _UNITS[unit]:g} {unit}"


def infer_interval(times: Times, sensors: Integers) -> float:
    """Find the usual time between one sensor's rows, allowing for jitter, drift and lost rows."""
    order = np.lexsort((times.values, sensors))
    elapsed = times.values[order] - times.values.min()
    sensors = sensors[order]
    gaps = np.diff(elapsed)[np.diff(sensors) == 0]
    if not gaps.any():
        gaps = np.diff(np.unique(elapsed))
    gaps = gaps[gaps > 0]

    usual, short = (float(gap) for gap in np.quantile(gaps, [0.5, 0.1], method="lower"))
    if times.in_seconds and short > 27 * _UNITS["d"]:
        months = _months_apart(times)
        if months:
            return months * MONTH
    # When most rows are lost, the usual gap is a multiple of the interval.
    if short < 0.6 * usual < 6 * short and np.mean(_misfit(gaps, short) < 0.15) > 0.9:
        usual = short
    tidy = float(f"{usual:.6g}")
    if _misfit(elapsed, tidy).max() < 1e-3:
        return tidy

    counts = np.rint(gaps / usual)
    near = (counts >= 1) & (counts <= 3)
    mean = float(gaps[near].sum() / counts[near].sum())
    candidates = [*_round_values(mean, times.in_seconds), usual, mean]
    fits = [_steadiness(elapsed, sensors, candidate) for candidate in candidates]
    return next(c for c, fit in zip(candidates, fits, strict=True) if fit > max(fits) - 0.05)


def months_of(times: Times) -> Integers:
    """Return the calendar month of each row, counted from January 1970."""
    return _days_of(times).astype("datetime64[M]").astype(np.int64)


def _days_of(times: Times) -> NDArray[np.datetime64]:
    seconds = times.values if times.local is None else times.local
    return (seconds // _UNITS["d"]).astype(np.int64).astype("datetime64[D]")


def _months_apart(times: Times) -> int:
    """Return the months between steps, or 0 unless all rows are at one place in their months."""
    days = np.unique(_days_of(times))
    months = days.astype("datetime64[M]")
    since_first = (days - months).astype(np.int64)
    until_next = (months + 1 - days).astype(np.int64)
    mid_month = (np.abs(since_first - until_next) <= 3).all()
    if np.ptp(since_first) and np.ptp(until_next) and not mid_month:
        return 0
    return int(np.gcd.reduce(np.diff(months.astype(np.int64))))


def _misfit(spans: Floats, interval: float) -> Floats:
    return np.abs(spans / interval - np.rint(spans / interval))


def _round_values(interval: float, in_seconds: bool) -> list[float]:
    """Return the intervals that a person might have set the logger to, roundest first."""
    sizes = [size for size in _UNITS.values() if size >= 1] if in_seconds else [1.0]
    values = [round(interval / size) * size for size in sizes] + [float(f"{interval:.2g}")]
    return [value for value in values if abs(value / interval - 1) < 0.08]


def _steadiness(elapsed: Floats, sensors: Integers, interval: float) -> float:
    """Return 1 if each sensor keeps its phase within the interval, and near 0 if it wanders."""
    angles = 2 * np.pi * elapsed / interval
    lengths = np.hypot(np.bincount(sensors, np.cos(angles)), np.bincount(sensors, np.sin(angles)))
    return float(lengths.sum() / len(elapsed))
