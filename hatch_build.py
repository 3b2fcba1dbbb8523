"""Compiles the Cython kernels when Kalmesh is built or installed.

Every kernel has a twin in plain Python, so a machine with no C compiler still gets a working
install. `python hatch_build.py` compiles the kernels of a checkout in place.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).parent
PACKAGES = ("estimation", "netem", "nodes", "basestation", "launch")

# A fused multiply-add rounds differently, and machines should agree on as many digits as they can.
_COMPILER_FLAGS = [] if sys.platform == "win32" else ["-O2", "-g0", "-ffp-contract=off"]


class KernelBuildHook(BuildHookInterface):
    """Adds the compiled kernels to a wheel, or builds them in place for an editable install."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        scratch = Path(self._scratch.name)
        target = ROOT if version == "editable" else scratch / "lib"
        try:
            modules = compile_kernels(target, scratch / "build")
        except Exception as error:
            self.app.display_warning(
                f"The kernels could not be compiled ({error}). Kalmesh will use numpy instead, "
                "which is slower. Install a C compiler and Python's headers to compile them."
            )
            return
        if version != "editable":
            build_data["pure_python"] = False
            build_data["infer_tag"] = True
            for module in modules:
                build_data["force_include"][str(module)] = module.relative_to(target).as_posix()

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def compile_kernels(target: Path, scratch: Path) -> list[Path]:
    """Compile each .pyx file of the packages that has changed, and return the modules' paths.

    Args:
        target: The folder under which the modules are written, in their packages' folders.
        scratch: A folder for the generated C code and the object files.
    """
    import numpy
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    os.chdir(ROOT)
    sources = sorted(path for package in PACKAGES for path in Path(package).rglob("*.pyx"))
    extensions = [
        Extension(
            name=".".join(source.with_suffix("").parts),
            sources=[str(source)],
            depends=[str(path) for path in source.parent.glob("*.px[di]")],
            include_dirs=[numpy.get_include()],
            define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
            extra_compile_args=_COMPILER_FLAGS,
        )
        for source in sources
    ]
    generated = cythonize(extensions, build_dir=str(scratch), language_level=3, quiet=True)
    command = Distribution({"ext_modules": generated}).get_command_obj("build_ext")
    command.build_lib = str(target)
    command.build_temp = str(scratch)
    command.parallel = os.cpu_count()
    command.ensure_finalized()
    command.run()
    return [Path(command.get_ext_fullpath(extension.name)) for extension in generated]


if __name__ == "__main__":
    compile_kernels(ROOT, ROOT / "build")
