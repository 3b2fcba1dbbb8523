"""A kernel is used only if it was built from the sources beside it."""

import os
from pathlib import Path

import pytest

from estimation import compiled as of_estimation
from netem import compiled as of_netem


@pytest.mark.parametrize("package", [of_estimation, of_netem])
@pytest.mark.parametrize("changed", ["_kernel.pyx", "shared.pxi"])
def test_a_kernel_that_is_older_than_its_sources_is_not_used(package, changed, monkeypatch):
    monkeypatch.delenv("KALMESH_KERNELS", raising=False)
    monkeypatch.setattr(package, "__file__", str(Path("package/compiled.py").absolute()))
    monkeypatch.setattr(package, "import_module", lambda name: built)
    built = type(os)("_kernel")
    built.__file__ = "_kernel.cpython.so"
    for name in ("hatch_build.py", "_kernel.pyx", "shared.pxi", built.__file__):
        Path(name).touch()
        os.utime(name, (1000, 1000))
    assert package.load_compiled("_kernel") is built

    os.utime(changed, (2000, 2000))
    assert package.load_compiled("_kernel") is None

    Path("hatch_build.py").unlink()  # An installed wheel's files have arbitrary times.
    assert package.load_compiled("_kernel") is built
