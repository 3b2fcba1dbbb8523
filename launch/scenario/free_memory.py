"""How much more memory a run may take, on the machine and in one process."""

import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# The folder, the limit's file, and the line of memory.stat with what cannot be reclaimed.
_CGROUP_2 = ("sys/fs/cgroup", "memory.max", "anon")
_CGROUP_1 = ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss")


def free_on_machine(root: Path = Path("/")) -> float:
    """The bytes that all processes together may still take, or infinity if that is not known.

    Args:
        root: The folder that holds proc/ and sys/.
    """
    limits = [math.inf, *_free_in_cgroups(root)]
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if available := _field(root / "proc/meminfo", "MemAvailable:"):
        limits.append(1024 * available)
    return max(0, min(limits))


def free_in_process() -> float:
    """The bytes that `ulimit -v` and `ulimit -d` leave to this process, or infinity."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = [math.inf]
    for kind, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        soft, _ = resource.getrlimit(kind)
        if soft != resource.RLIM_INFINITY:
            limits.append(soft - 1024 * _field(Path("/proc/self/status"), used))
    return max(0, min(limits))


def _free_in_cgroups(root: Path) -> Iterator[float]:
    """What is left in this process's control group, and in each group above it."""
    groups = [(_CGROUP_2, "/")]
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.append((_CGROUP_1 if controllers else _CGROUP_2, group))
    for (mount, limit_file, used), group in groups:
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / mount / level
            with suppress(OSError, ValueError):  # A group without a limit has the word "max".
                yield int((folder / limit_file).read_text()) - _field(folder / "memory.stat", used)


def _field(path: Path, name: str) -> int:
    """The number that follows `name` on a line of the file, or 0 if there is none."""
    with suppress(OSError):
        if found := re.search(rf"^{name}\s+(\d+)", path.read_text(errors="replace"), re.MULTILINE):
            return int(found[1])
    return 0
