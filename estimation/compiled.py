"""Whether this package uses its compiled kernels, or their twins in plain Python."""

from importlib import import_module
from os import environ
from types import ModuleType


def load_compiled(name: str) -> ModuleType | None:
    """Import the compiled module `name`. Return None if the twin is to be used instead.

    That is so if the module was not built, if it was built for other versions of numpy or scipy,
    or if the environment has KALMESH_KERNELS=numpy.
    """
    if environ.get("KALMESH_KERNELS") == "numpy":
        return None
    try:
        return import_module(name)
    except (ImportError, TypeError, ValueError):
        return None
