"""The nodes and links that a network file describes, whatever its format."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class NetworkFile:
    """The nodes and directed links of a network, with notes on how its file was read."""

    names: list[str]
    arcs: dict[tuple[str, str], float]  # each directed link's probability of delivery
    notes: list[str] = field(default_factory=list)
    lines: dict[str, int] = field(default_factory=dict)  # where each name first stands


def in_order(names: Iterable[str]) -> list[str]:
    """Return each name once: by number if all are numbers, and otherwise as they came."""
    unique = list(dict.fromkeys(names))
    numbered = all(name.isdecimal() and len(name) < 20 for name in unique)
    return sorted(unique, key=int) if numbered else unique
