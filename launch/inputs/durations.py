"""Lengths of time as users write them, such as 0.1, "100ms" and "2 min"."""

import re
from decimal import Decimal

from netem.errors import InputError

_SECONDS_IN = {
    **dict.fromkeys(("ns", "nsec", "nanosecond"), "1e-9"),
    **dict.fromkeys(("us", "µs", "μs", "usec", "microsecond"), "1e-6"),
    **dict.fromkeys(("ms", "msec", "millisecond"), "1e-3"),
    **dict.fromkeys(("", "s", "sec", "second"), "1"),
    **dict.fromkeys(("min", "minute"), "60"),
    **dict.fromkeys(("h", "hr", "hour"), "3600"),
    **dict.fromkeys(("d", "day"), "86400"),
}
_DURATION = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)\s*([a-zµμ]*)")
_PLURAL = re.compile(r"(?<=[a-z]{2})s$")


def parse_seconds(text: str) -> float:
    """Return the number of seconds in `text`. A number without a unit is in seconds.

    Raises:
        InputError: `text` is not a number with a unit of time.
    """
    match = _DURATION.fullmatch(text.strip().lower())
    unit = _PLURAL.sub("", match[2]) if match else None
    if match and unit in _SECONDS_IN:
        # In decimal arithmetic, "70ms" is exactly the float that 0.07 is.
        return float(Decimal(match[1]) * Decimal(_SECONDS_IN[unit]))
    remedy = "Give seconds, or a number with us, ms, s, min, h or d, as in 100ms."
    if re.search(r"\d,\d", text):
        remedy = "Write decimals with a point."
    elif match and unit == "hz" and float(match[1]) > 0:
        remedy = f"For that rate, give {1 / float(match[1]):g}s."
    raise InputError(f'"{text[:40]}" is not a length of time. {remedy}')
