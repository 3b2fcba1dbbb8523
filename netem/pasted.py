"""What comes along when a link spec is pasted: comments, and the rest of `tc qdisc show`."""

import re
from collections.abc import Collection
from typing import NamedTuple

from netem.errors import InputError

# Group 1 is where # starts no comment: in quotes, in a name, and as the root user's prompt.
_COMMENT = re.compile(
    r"""("[^"]*"|'[^']*'|\b(?:trace|chain|group)\s+#\S*|\n# *(?:sudo |ip |\S*tc ))|(?<=\s)#.*""",
    re.IGNORECASE,
)
_QDISC = re.compile(r"(?<!\S)qdisc +(\w+) +[0-9a-f]*:(?!\S)")
_COUNTERS = re.compile(
    r"\bSent \d+ bytes \d+ pkts? \([^)]*\)|\brate \S+ \d+pps|\bbacklog \S+ \d+p( requeues \d+)?"
)
_PROMPT = re.compile(r"\S*[$#]|\[.*\][$#]")


class Pasted(NamedTuple):
    spec: str
    is_shown: bool  # whether it is what `tc qdisc show` printed
    others: list[str]  # the kinds of the other queueing disciplines, which were left out


def without_extras(text: str, keywords: Collection[str]) -> Pasted:
    """Remove comments, tc's counters, and the lines of other queueing disciplines.

    Args:
        text: The spec as it was given.
        keywords: The words that start a clause. A line that starts with one is always kept.

    Raises:
        InputError: The text shows no netem discipline, or several.
    """
    text = _COMMENT.sub(lambda match: match[1] or "", text)
    _, *parts = _QDISC.split(text)
    if not parts:
        return Pasted(text, is_shown=False, others=[])
    kinds = parts[::2]
    if "netem" not in kinds:
        raise InputError('this tc line is not for netem. Give one that has "netem" in it.')
    if kinds.count("netem") > 1:
        raise InputError(
            f"tc shows {kinds.count('netem')} netem lines, and a spec is of one link. Keep one."
        )
    shown = []
    added = []
    for kind, body in zip(kinds, parts[1::2], strict=True):
        lines = [line.strip() for line in _COUNTERS.sub("", body).splitlines()]
        if kind == "netem":
            shown = [line for line in lines if not _PROMPT.fullmatch(line)]
        else:
            added += [line for line in lines[1:] if line.partition(" ")[0] in keywords]
    # "noqueue" does nothing to packets.
    others = [kind for kind in dict.fromkeys(kinds) if kind not in ("netem", "noqueue")]
    return Pasted(" ".join(["netem", *shown, *added]), is_shown=True, others=others)
