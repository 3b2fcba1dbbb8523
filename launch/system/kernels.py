"""Which kernels are in use: the compiled ones, or their twins in plain Python."""

from pathlib import Path

from netem.compiled import load_compiled


def kernels_in_use() -> str:
    """Return "compiled", "numpy", or "partly compiled" if only some of the modules load."""
    root = Path(__file__).parents[2]
    packages = ("estimation", "netem", "nodes", "basestation", "launch")
    sources = [source for package in packages for source in (root / package).rglob("*.pyx")]
    names = [".".join(source.relative_to(root).with_suffix("").parts) for source in sources]
    loaded = [load_compiled(name) is not None for name in names]
    if not any(loaded):
        return "numpy"
    return "compiled" if all(loaded) else "partly compiled"
