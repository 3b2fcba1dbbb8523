"""The link language: tc-netem's words, and a few of our own."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from netem.errors import InputError, listed, suggest
from netem.files import MEGABYTE, expand_home, read_bytes
from netem.impairments import chain, corrupt, delay, duplicate, limit, loss, rate, reorder, trace
from netem.impairments.base import Impairment
from netem.link import LinkModel
from netem.packet import SECOND
from netem.pasted import without_extras
from netem.words import Words

LARGEST_FILE = 50 * MEGABYTE
SEED_IGNORED = (
    'The seed that "tc qdisc show" printed is ignored, so that the link follows the seed of the '
    'run. To fix the link\'s seed, give the spec without the words before "limit".'
)

_LONGEST_SPEC = 500_000  # characters

# In the order in which they act on a packet, whatever their order in the spec.
_IMPAIRMENTS: dict[str, Callable[[Words], Impairment | None]] = {
    "loss": loss.parse,
    "chain": chain.parse,
    "trace": trace.parse,
    "duplicate": duplicate.parse,
    "corrupt": corrupt.parse,
    "delay": delay.parse,
    "reorder": reorder.parse,
    "limit": limit.parse,
    "rate": rate.parse,
}
_PARSERS: dict[str, Callable[[Words], Any]] = {
    **_IMPAIRMENTS,
    "distribution": delay.parse_distribution,
    "gap": lambda words: words.whole("a number of packets, such as 5", 0, 2**32),
    "seed": lambda words: words.whole("a seed, such as 7", 0, 2**64),
    "group": lambda words: words.take("the group's name"),
}
_SYNONYMS = {"drop": "loss", "latency": "delay"}  # tc's
_UNSUPPORTED = {
    "slot": 'For a duty-cycled medium the nearest is "delay TIME JITTER", or a "trace".',
    "ecn": 'No packet here has a congestion mark. Leave it out, and "loss" loses the packets.',
}
_COMMAND_STARTS = ("$", "#", "sudo", "ip", "tc", "/sbin/tc", "/usr/sbin/tc", "qdisc", "netem")

FORMS = {
    "none": "A perfect link",
    "loss P": "Independent loss",
    "loss gemodel P [R [1-H [1-K]]]": "Bursty loss: good to bad P, bad to good R",
    "loss state P13 [P31 ...]": "tc's four-state loss",
    "delay TIME [JITTER]": "A bounded delay, in ms, us, s or steps",
    "distribution NAME": "The jitter's: normal, pareto or paretonormal",
    "duplicate P": "A second copy",
    "corrupt P": "A flipped bit, which the checksum catches",
    "reorder P [gap N]": "Some packets skip the delay",
    "rate RATE": "Transmission time and queueing, as 250kbit",
    "limit N": "The most packets that the link holds",
    "chain FILE": "A Markov chain over delays in steps, and loss",
    "trace FILE [rtt half|full]": "Replays a ping log, delays or sequence numbers",
    "group NAME": "Links of one group follow one chain",
    "seed N": "This link's own seed",
}


def read_link_file(name: str | Path) -> bytes:
    return read_bytes(expand_home(name), LARGEST_FILE)


def parse_link(
    spec: str,
    *,
    period: float | None = None,
    read: Callable[[str], bytes] = read_link_file,
    strict: bool = True,
) -> LinkModel:
    """Make a link model from its description in the link language.

    Args:
        spec: The description, such as "loss 5% delay 20ms 5ms".
        period: The length of a step in seconds, which is needed if the spec counts in steps.
        read: Returns the contents of a file that the spec names.
        strict: Whether to refuse a trace that fails a check. Pass False for a stored run.

    Returns:
        The model, with any warnings about the spec and notes about its files.

    Raises:
        InputError: The spec, or a file that it names, is wrong.
    """
    if len(spec) > _LONGEST_SPEC:
        raise InputError(f"the spec is over {_LONGEST_SPEC} characters. Shorten it.")
    # A command that was pasted may go on over several lines.
    pasted = without_extras(re.sub(r"\xa0|\\\r?\n", " ", spec).strip(), _PARSERS)
    words = Words(pasted.spec, None if period is None else round(period * SECOND), read, strict)
    if not words:
        raise InputError('the link spec is empty. For a perfect link write "none".')
    if words.skip("none"):
        if words:
            raise InputError('"none" is a perfect link, so nothing can follow it. Remove it.')
        return LinkModel()
    if words.peek() in _COMMAND_STARTS:
        _skip_command(words)
    found = _clauses(words)
    if pasted.is_shown:
        _amend_shown(found, pasted.others, words)
    _drop_inactive(found)
    _combine(found)
    impairments = {keyword: found[keyword] for keyword in _IMPAIRMENTS if keyword in found}
    return LinkModel(
        impairments=impairments,
        seed=found.get("seed"),
        group=found.get("group"),
        warnings=tuple(words.warnings),
        notes=tuple(words.notes),
    )


def _skip_command(words: Words) -> None:
    """Pass over what `tc qdisc add` has, or `tc qdisc show` prints, before the impairments."""
    while not words.skip("netem"):
        if not words:
            raise InputError('this tc line is not for netem. Give one that has "netem" in it.')
        words.take("netem")
    while words.peek().endswith(":") or words.peek() in ("root", "dev", "parent", "refcnt"):
        if words.take("a handle") in ("dev", "parent", "refcnt"):
            words.take("its value")


def _clauses(words: Words) -> dict[str, Any]:
    found: dict[str, Any] = {}
    while words:
        surplus = words.has_number()
        word = words.take("an impairment")
        keyword = _SYNONYMS.get(word.lower(), word.lower())
        if surplus and found:
            raise InputError(f'"{word}" is one number too many for "{[*found][-1]}". Remove it.')
        if surplus:
            raise InputError(
                f'"{word}" does not say what it is for. Did you mean "{_likely_clause(word)}"?'
            )
        if keyword in _UNSUPPORTED:
            raise InputError(f'"{keyword}" is not supported. {_UNSUPPORTED[keyword]}')
        if keyword not in _PARSERS:
            raise InputError(f'"{word}" is not an impairment. {suggest(word, [*_PARSERS, "none"])}')
        if keyword in found:
            raise InputError(f'"{keyword}" is given twice. Keep one.')
        found[keyword] = _PARSERS[keyword](words)
    return found


def _likely_clause(number: str) -> str:
    """Return the clause that a number alone probably stands for, going by its unit."""
    if re.search(r"(bit|bps)$", number.lower()):
        return f"rate {number}"
    if number[-1].isalpha():
        return f"delay {number}"
    if re.fullmatch(r"0?\.\d+", number):
        return f"loss {100 * float(number):g}%"
    return f"loss {number.removesuffix('%')}%"


def _amend_shown(found: dict[str, Any], others: list[str], words: Words) -> None:
    """Allow for what `tc qdisc show` adds to a link's description, and what it leaves out."""
    # The kernel draws a seed if it is given none. Every run of a sweep would share that one.
    if found.pop("seed", None) is not None:
        words.notes.append(SEED_IGNORED)
    if "delay" in found and found["delay"].jitter and "distribution" not in found:
        words.notes.append(
            '"tc qdisc show" never names the distribution of the jitter, so it is taken as '
            'uniform. If you set another, add it, as in "distribution normal".'
        )
    if others:
        words.warnings.append(
            f"only the netem line is used, and not that of {listed(others)}. "
            'If the link has a limited rate, add it, as in "rate 1mbit".'
        )


def _drop_inactive(found: dict[str, Any]) -> None:
    """Remove the clauses that tc takes as switched off."""
    if "rate" in found and found["rate"] is None:
        del found["rate"]
    if found.get("gap") == 0:
        del found["gap"]
    has_delay = found.keys() & {"delay", "chain", "trace"}
    if "reorder" in found and not found["reorder"].probability and not has_delay:
        del found["reorder"]
        found.pop("gap", None)


def _combine(found: dict[str, Any]) -> None:
    """Check and merge the clauses that depend on one another."""
    if "distribution" in found:
        if "delay" not in found or not found["delay"].jitter:
            raise InputError('"distribution" shapes the jitter. Add one, as in "delay 20ms 5ms".')
        found["delay"] = replace(found["delay"], distribution=found["distribution"])
    if "gap" in found:
        if "reorder" not in found:
            raise InputError('"gap" spaces reordered packets. Add "reorder", as in "reorder 25%".')
        found["reorder"] = replace(found["reorder"], gap=found["gap"])
    if "reorder" in found and not found.keys() & {"delay", "chain", "trace"}:
        raise InputError('"reorder" lets packets skip the delay, and there is none. Add "delay".')
    if found.keys() >= {"chain", "trace"}:
        raise InputError('"chain" and "trace" each decide every packet\'s fate. Keep one.')
    if "group" in found and not found.keys() & {"loss", "chain", "trace"}:
        raise InputError('a group shares its "loss", "chain" or "trace". Add one of them.')
    if "rate" in found:
        found.setdefault("limit", limit.Limit())
