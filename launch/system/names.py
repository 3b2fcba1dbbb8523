"""What the processes of a run are called: in the program, in messages and on the wire."""

from dataclasses import dataclass

from estimation.setting import BASE


@dataclass(frozen=True, slots=True)
class NetemShard:
    """The name of one of netem's processes. It cannot be mistaken for a sensor's id."""

    number: int  # from 1

    def __str__(self) -> str:
        return "netem" if self.number == 1 else f"netem {self.number}"


ProcessName = str | NetemShard  # a sensor's id, BASE, or one of netem's processes

# The first of netem's processes. In a fault, it stands for all of them.
NETEM = NetemShard(1)

_SHARD_PREFIX = "\t"


def role_of(name: ProcessName) -> ProcessName:
    """The name under which faults apply to a process: NETEM for any shard, or else its own."""
    return name if isinstance(name, str) else NETEM


def location_of(name: str) -> str:
    """Where the estimators of a participant run: "nodes" or "base"."""
    return "base" if name == BASE else "nodes"


def title_of(name: ProcessName) -> str:
    """A process as messages name it. No two share a title."""
    if isinstance(name, NetemShard):
        return str(name)
    return "the base station" if name == BASE else f'sensor "{name}"'


def name_to_wire(name: ProcessName) -> str:
    """Spell a name as wire format 1 and record format 1 do.

    They have only text for names. The first shard is the empty string, and any other is a tab and
    its number. No sensor's id is empty or has a tab.
    """
    if isinstance(name, str):
        return name
    return "" if name == NETEM else f"{_SHARD_PREFIX}{name.number}"


def name_from_wire(text: str) -> ProcessName:
    """Read a name that `name_to_wire` has spelled."""
    if text.startswith(_SHARD_PREFIX):
        return NetemShard(int(text.removeprefix(_SHARD_PREFIX)))
    return text or NETEM
