"""What the text of one cell looks like: a number, a date, a clock time or a name."""

import re
import unicodedata

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_TIME_NAMES = {
    *("time", "date", "datetime", "timestamp", "ts", "utc", "unixtime", "epoch", "seconds"),
    *("step", "timestep", "tick", "counter", "sample", "millis", "elapsed", "elapsedtime"),
    *("zeit", "uhrzeit", "datum", "zeitstempel", "heure", "fecha", "hora", "hhmm", "hhmmss"),
}
_NUMBER = re.compile(r"[-+−]?([.,]?\d+|\d{1,3}(\s\d{3})+)([.,'’]\d+)*\.?(e[-+]?\d+)?", re.I)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(z|[-+][\d:]+)?", re.I)
_MONTH = rf"({'|'.join(MONTHS)})[a-z]*\.?"
_DATE = re.compile(
    r"(\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?,? )?([a-z]{3,9},? )?"
    r"(\d{1,4}[-/年]\d\d?[-/月]\d{1,4}|\d{1,4}\. ?\d\d?\. ?\d{1,4}|\d{8}[t _]\d{4}"
    rf"|\d{{4}}[-/m]\d\d$|\d\d?/\d{{4}}$|{_MONTH}[- ]\d{{4}}$|\d{{4}}[- ]{_MONTH}$"
    r"|\d{4}-\d{3}\b"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /,]*\d\d|{_MONTH} +\d\d?(st|nd|rd|th)?,? \d\d)",
    re.I,
)


def looks_numeric(cell: str) -> bool:
    """Return whether the cell has the form of a number, with any decimal and thousands marks."""
    return _NUMBER.fullmatch(cell) is not None


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    return _DATE.match(cell) is not None


def is_datum(cell: str) -> bool:
    """Return whether the cell holds a number or a time, as opposed to a name."""
    return looks_numeric(cell) or is_date(cell) or is_clock(cell)


def is_time_name(name: str) -> bool:
    if re.fullmatch(r"t[ _]*[(\[/ _](s|sec|ms|us|min|h)[)\]]?", name.casefold()):
        return True  # Without its unit, T is as likely a temperature.
    without_unit = re.sub(r"[(\[].*|[_ ](s|ms|us|ns|utc|local)$", "", name.casefold())
    return folded(without_unit).replace("/", "").lstrip("#") in _TIME_NAMES


def folded(name: str) -> str:
    """Return the name without its letter case and spacing."""
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name).casefold())


def quoted(cell: str) -> str:
    """Quote a cell for a message: on one line, short, and free of control characters."""
    text = "".join(char if char.isprintable() else " " for char in cell[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def column_name(title: str) -> str:
    """Return one spelling for all of "delay_ms", "Delay (ms)" and "DelayMs"."""
    return re.sub(r"[\W_]+", "", title).casefold()
