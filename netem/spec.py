"""The link language: tc-netem's words, and a few of our own."""

from collections.abc import Callable
from pathlib import Path

from netem.errors import InputError, suggest
from netem.files import MEGABYTE, read_bytes
from netem.impairments import delay, loss, trace
from netem.impairments.base import Impairment
from netem.link import LinkModel
from netem.packet import SECOND
from netem.words import Words

LARGEST_FILE = 50 * MEGABYTE

# In the order in which they act on a packet, whatever their order in the spec.
_PARSERS: dict[str, Callable[[Words], Impairment]] = {
    "loss": loss.parse,
    "trace": trace.parse,
    "delay": delay.parse,
}

FORMS = {
    "none": "A perfect link",
    "loss P": "Independent loss",
    "loss gemodel P [R [1-H [1-K]]]": "Bursty loss: good to bad P, bad to good R",
    "delay TIME [JITTER]": "A bounded delay, in ms, us, s or steps",
    "trace FILE": "Replays recorded delays and losses",
}


def read_link_file(name: str | Path) -> bytes:
    return read_bytes(Path(name).expanduser(), LARGEST_FILE)


def parse_link(
    spec: str, *, period: float | None = None, read: Callable[[str], bytes] = read_link_file
) -> LinkModel:
    """The model that `spec` describes. InputError if it describes none.

    `period` is the length of a step in seconds, and `read` fetches the files that the spec names.
    """
    words = Words(spec, None if period is None else round(period * SECOND), read)
    if not words:
        raise InputError('the link spec is empty. For a perfect link write "none".')
    if words.skip("none"):
        if words:
            raise InputError('"none" is a perfect link, so nothing can follow it. Remove it.')
        return LinkModel()
    found: dict[str, Impairment] = {}
    while words:
        surplus = words.has_number()
        word = words.take("an impairment")
        keyword = word.lower()
        if surplus and found:
            raise InputError(f'"{word}" is one number too many for "{[*found][-1]}". Remove it.')
        if keyword not in _PARSERS:
            raise InputError(f'"{word}" is not an impairment. {suggest(word, [*_PARSERS, "none"])}')
        if keyword in found:
            raise InputError(f'"{keyword}" is given twice. Keep one.')
        found[keyword] = _PARSERS[keyword](words)
    return LinkModel({key: found[key] for key in _PARSERS if key in found}, tuple(words.warnings))
