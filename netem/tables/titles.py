"""The title of a column: a name in any spelling, and perhaps a unit."""

import re
import unicodedata
from typing import NamedTuple

from netem.tables.cells import column_name

_LONGEST_TITLE = 200  # characters; the rest of a longer one is not searched for a unit
_SYMBOL = r"°\s?[CFK]?|%(?:RH)?|‰"
_WORD = (
    r"deg(?:rees?)?(?:_?[CF])?|rad|pct|percent|[mµμun]?s|m?secs?|(?:milli|micro)?seconds"
    r"|[kcm]?m|met(?:er|re)s|ft|feet|dBm?|[hk]?Pa|mbar|ppm|lux|m?V"
)
# These are too short or too common to be told from the end of a name, unless they stand apart.
_APART = r"\*?[CFK]|deg ?[CF]|celsius|kelvin|volts?|m?A|k?Wh?|[µμum]g/m[3³]|W/m\^?[2²]|k?m/[sh]|lx"
UNIT_PATTERN = rf"(?:{_SYMBOL}|{_APART}|{_WORD})(?![\w/])"
_FORMS = tuple(
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<name>[^(\[]+?)[\s,_]*[(\[](?:in )?(?P<unit>[^()\[\]]*)[)\]]",  # Temp (°C)
        r"(?P<name>[^,]+), (?P<unit>[^\s,]+)",  # Wind Speed, m/s
        rf"(?P<name>.+?)(?:\s+in\s+|[\s,_/]*)(?P<unit>{_SYMBOL})",  # loss %
        rf"(?P<name>.+?)(?:\s+in\s+|[\s,_/]+)(?P<unit>{_WORD})",  # delay_ms
    )
)


class Title(NamedTuple):
    """A column's name as `column_name` spells it, and its unit as written, or "" for none."""

    name: str
    unit: str


def split_title(text: str) -> Title:
    """Part the name from the unit in "Temp (°C)", "loss [%]", "delay_ms" or "x in m"."""
    text = unicodedata.normalize("NFKC", text).strip()
    text = text.partition(" (LGR S/N")[0]  # HOBO loggers add their serial numbers.
    for form in _FORMS:
        found = form.fullmatch(text[:_LONGEST_TITLE])
        # The brackets of "Temp(2)" hold an index.
        if found and not re.fullmatch(r"[\d,]+", found["unit"]):
            return Title(column_name(found["name"]), found["unit"].strip())
    return Title(column_name(text), "")


def is_unit(text: str) -> bool:
    """Return whether the text is one of the usual units, such as "°C" or "hPa"."""
    return re.fullmatch(UNIT_PATTERN, text, re.IGNORECASE) is not None
