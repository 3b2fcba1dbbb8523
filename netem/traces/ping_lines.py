"""The lines of ping's output, recognised by their structure so that any language will do.

Only digits, ASCII punctuation and the order of the fields are relied on. Those are the same in
every code page, so a log is read correctly even where its words were decoded wrongly.
"""

import re
from typing import NamedTuple

from netem.packet import MILLISECOND, SECOND

_LONGEST_LINE = 400  # characters. Ping writes none longer.
_UNITS = {"s": SECOND, "sec": SECOND, "us": 1000, "usec": 1000, "µs": 1000, "μs": 1000}

_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
_ADDRESS = re.compile(r"\d(\.\d{1,3}){3}(?![.\d])|::|(:[0-9a-f]{1,4}){7}", re.ASCII)
_HEADER = re.compile(r"\b(PING6?(\(| (?!:))|Pinging )")
_FROM_ZERO = re.compile(r"\): \d+ data bytes|PING6\(")  # the header of macOS, BSD and BusyBox

_NUMBER = re.compile(r"(?<![A-Za-z_])(?:icmp_seq|icmp_req|seq)[= ](\d{1,9})(?!\d)", re.ASCII)
# Some translations rename all three fields: the number, the time to live and the round trip.
_RENAMED_NUMBER = re.compile(r"=(\d{1,9})(?= [^\d= ]+=\d+ [^\d=<]+=\d)", re.ASCII)
_TIME = r"([=<]) ?(\d{1,9}(?:[.,]\d+)?) ?"
_TIME_IN_MS = re.compile(_TIME + r"(ms)\b", re.ASCII)
_TIME_IN_ANY_UNIT = re.compile(
    r"(?<!ttl)(?<!TTL)(?<!hlim)" + _TIME + r"([^\d =<(),.]+)(?!\D*[=<])", re.ASCII
)
# Windows writes the size, the round trip and the time to live. For IPv6 it writes the round trip.
_WINDOWS_TIME = r"([=<])(\d{1,9}(?:[.,]\d+)?) ?([^\d =<(),.]+)"
_WINDOWS_REPLY = re.compile(rf"=\d+ [^=<]+{_WINDOWS_TIME}\.? [^\d=<]+=\d", re.ASCII)
_WINDOWS_IPV6_REPLY = re.compile(rf": [^\d=<]+{_WINDOWS_TIME}\.?$", re.ASCII)
_REPLY_FIELD = re.compile(r"(?<![a-z])(ttl|hlim)=\d", re.IGNORECASE)
_ENGLISH_LOSS = re.compile(
    r"Reply from|Request timed out|General failure|transmit failed|host unreachable"
)

_ENGLISH_SUMMARY = re.compile(
    r"\b(\d{1,15}) packets transmitted, (\d{1,15})|Sent = (\d{1,15}), Received = (\d{1,15})"
)
_WINDOWS_SUMMARY = re.compile(r"= ?(\d{1,15})\D+= ?(\d{1,15})\D+= ?(\d{1,15})", re.ASCII)
_PERCENTAGE = re.compile(r"(\d{1,3}(?:[.,]\d+)?)[ ÿ]?%|%(\d{1,3}(?:[.,]\d+)?)", re.ASCII)

# The ideographic full stop, also as it looks when its code page is read as Windows-1252.
_FULL_STOPS = (
    ".",
    "。",
    *("。".encode(page).decode("cp1252", "replace") for page in ("gbk", "cp932", "big5")),
)


class RoundTrip(NamedTuple):
    nanoseconds: int
    unit: str  # as the log spells it


class Summary(NamedTuple):
    sent: int
    received: int
    from_windows: bool


def plain(line: str) -> str:
    """Return a line without colour codes, unusual spaces, or a spreadsheet's quotation marks."""
    return " ".join(_COLOUR.sub("", line[:_LONGEST_LINE]).split()).strip('";, ')


def first_number(line: str) -> int | None:
    """Return the number that a run counts from if `line` is its header, and otherwise None."""
    if not _HEADER.search(line):
        return None
    return 0 if _FROM_ZERO.search(line) else 1


def sequence_number(line: str) -> re.Match[str] | None:
    """Find the packet's number, which is group 1 of the match."""
    return _NUMBER.search(line) or _RENAMED_NUMBER.search(line)


def round_trip(fields: str) -> RoundTrip | None:
    """Return the round trip among the fields that follow a sequence number."""
    return _round_trip(_TIME_IN_MS.search(fields) or _TIME_IN_ANY_UNIT.search(fields))


def windows_round_trip(line: str) -> RoundTrip | None:
    """Return the round trip of a reply that has no sequence number."""
    time = _WINDOWS_REPLY.search(line)
    if not time and "Reply from" in line:
        time = _TIME_IN_MS.search(line)
    if not time and has_address(line):
        time = _WINDOWS_IPV6_REPLY.search(line)
    return _round_trip(time)


def looks_like_reply(text: str) -> bool:
    return _REPLY_FIELD.search(text) is not None


def is_english_loss(line: str) -> bool:
    """Return whether a line without a round trip is one of English Windows' losses."""
    return _ENGLISH_LOSS.search(line) is not None


def is_english_summary(line: str) -> bool:
    return _ENGLISH_SUMMARY.search(line) is not None


def has_address(line: str) -> bool:
    return _ADDRESS.search(line) is not None


def is_windows_title(line: str) -> bool:
    """Return whether a line may be Windows' header, or the title of its summary."""
    return line.endswith((":", "：")) and has_address(line)


def is_sentence(line: str) -> bool:
    """Return whether a line ends in a full stop, as Windows' messages about a loss do."""
    return line.endswith(_FULL_STOPS)


def summary(line: str) -> Summary | None:
    """Return the counts of a summary. A translated one is known by its numbers adding up."""
    if english := _ENGLISH_SUMMARY.search(line):
        sent, received = map(int, filter(None, english.groups()))
        return Summary(sent, received, from_windows=english[1] is None)
    if windows := _WINDOWS_SUMMARY.search(line):
        sent, received, lost = map(int, windows.groups())
        return Summary(sent, received, from_windows=True) if 0 < sent == received + lost else None
    percentage = _PERCENTAGE.search(line)
    # "3/4 packets" is a report on a run that is still going.
    if not percentage or re.search(r"\d/\d+ \D", line[: percentage.start()]):
        return None
    # Counts of errors and duplicates have a plus sign.
    counts = re.findall(r"(?<![+\d])\d{1,15}", line[: percentage.start()], re.ASCII)
    if len(counts) < 2:
        return None
    sent, received = map(int, counts[-2:])
    loss = float((percentage[1] or percentage[2]).replace(",", "."))
    if sent and abs(100 * (1 - received / sent) - loss) <= 1:
        return Summary(sent, received, from_windows=False)
    return None


def _round_trip(time: re.Match[str] | None) -> RoundTrip | None:
    if not time:
        return None
    relation, number, unit = time.groups()
    # Ping translates the name of the millisecond, and never changes the unit.
    delay = float(number.replace(",", ".")) * _UNITS.get(unit, MILLISECOND)
    # "time<1ms" is taken as the middle of what it allows.
    return RoundTrip(round(delay / 2 if relation == "<" else delay), unit)
