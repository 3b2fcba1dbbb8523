"""Whether this package uses its compiled kernels, or their twins in plain Python."""

from importlib import import_module
from os import environ
from pathlib import Path
from types import ModuleType


def load_compiled(name: str) -> ModuleType | None:
    """Import the compiled module `name`. Return None if the twin is to be used instead.

    That is so if the module was not built, if it was built from older sources or for other versions
    of numpy or scipy, or if the environment has KALMESH_KERNELS=numpy.
    """
    if environ.get("KALMESH_KERNELS") == "numpy":
        return None
    try:
        module = import_module(name)
    except (ImportError, TypeError, ValueError):
        return None
    return None if _is_stale(Path(str(module.__file__))) else module


def _is_stale(binary: Path) -> bool:
    """Whether a checkout's sources have changed since the build. An install's never do."""
    if not (Path(__file__).parents[1] / "hatch_build.py").exists():
        return False
    own_source = binary.name.partition(".")[0] + ".pyx"
    sources = [*binary.parent.glob(own_source), *binary.parent.glob("*.px[di]")]
    return any(source.stat().st_mtime > binary.stat().st_mtime for source in sources)
