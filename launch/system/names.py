"""What the processes of a run are called, in tables and in messages."""

from estimation.setting import BASE

ProcessName = str  # a sensor's id, BASE, or one of netem's processes

NETEM: ProcessName = ""  # No sensor has an empty id.
SHARD_MARK = "\t"  # No sensor's id has this character.


def role_of(name: ProcessName) -> ProcessName:
    """NETEM for any of netem's processes, and otherwise the participant's own name."""
    return NETEM if name.startswith(SHARD_MARK) else name


def location_of(name: str) -> str:
    """Where the estimators of a participant run: "nodes" or "base"."""
    return "base" if name == BASE else "nodes"


def title_of(name: ProcessName) -> str:
    """A process as messages name it. No two share a title."""
    if role_of(name) == NETEM:
        return f"netem {name.strip()}".strip()
    return "the base station" if name == BASE else f'sensor "{name}"'
