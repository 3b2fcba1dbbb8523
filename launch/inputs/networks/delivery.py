"""A link's probability of delivery, from a column or attribute of delivery or of loss."""

import re

from netem.errors import InputError
from netem.tables import numbers, split_title
from netem.tables.cells import quoted

_PREFIX = r"(mean|avg|average)?(packet|pkt|link)?"
_SUFFIX = r"(rate|ratio|prob|probability|chance)?(pct|percent|percentage)?"
_DELIVERY = re.compile(
    rf"{_PREFIX}(delivery|reception|success|reliability|pdr|prr|psr){_SUFFIX}"
    r"|p|prob|probability|(p|(chance|probability)of)(delivery|success)"
)
_LOSS = re.compile(
    rf"{_PREFIX}(loss|per|plr|(drop|error)(?=rat|prob)){_SUFFIX}|(p|(chance|probability)of)loss"
)
_PERCENT = re.compile(r"%|per ?cent|pct|0 ?(-|–|\.+|to) ?100", re.IGNORECASE)
_FRACTION = re.compile(r"|-|1|0 ?(-|–|,|\.+|to) ?1|fraction|ratio|prob\w*|pdr|prr|per|plr", re.I)


def is_probability(title: str) -> bool:
    """Return whether a column with this title holds the probability of delivery or of loss."""
    name, unit = split_title(title)
    named = _DELIVERY.fullmatch(name) or _LOSS.fullmatch(name)
    # A loss in dB, or in packets, is not a probability.
    return bool(named and (_PERCENT.fullmatch(unit) or _FRACTION.fullmatch(unit)))


def meaning(title: str) -> str:
    """Return what a column of probabilities with this title holds, for a note."""
    kind = "loss" if _is_loss(title) else "delivery"
    return f"the probability of {kind}" + (" in %" if _PERCENT.search(title) else "")


def deliveries(cells: list[tuple[int, str]], title: str = "") -> list[float]:
    """Convert cells to probabilities of delivery, from 0 to 1.

    Args:
        cells: The line number and the text of each cell.
        title: The column's title, which may say that it holds losses, or percentages.

    Raises:
        InputError: A cell is not a probability, or the cells contradict the title's unit.
    """
    values = numbers(cells, "a probability from 0 to 1, or a percentage with its %")
    remedy = 'Give a probability from 0 to 1. For percentages, write 90% or the header "pdr [%]".'
    if _PERCENT.search(title):
        remedy = "Give a percentage from 0 to 100."
        bare = [at for at, (_, text) in enumerate(cells) if not text.endswith("%")]
        if not _is_loss(title) and 0 < max((values[at] for at in bare), default=0) <= 1:
            raise InputError(
                f"{quoted(title)} is in per cent, but no value is above 1. If the values are "
                "fractions, remove the unit from that name. Otherwise write % after each."
            )
        for at in bare:
            values[at] /= 100
    for (line, text), value in zip(cells, values, strict=True):
        if not 0 <= value <= 1:
            raise InputError(f"line {line}: {quoted(text)} is out of range. {remedy}")
    return [1 - value for value in values] if _is_loss(title) else values


def _is_loss(title: str) -> bool:
    return _LOSS.fullmatch(split_title(title).name) is not None
