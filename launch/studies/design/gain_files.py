"""Saving gains for NumPy or MATLAB."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from estimation import Matrix
from launch.outputs import new_file
from netem.errors import InputError

_LONGEST_NAME = 63  # MATLAB's


def save_gains(gains: Mapping[str, Mapping[str, Matrix]], path: Path, overwrite: bool) -> list[str]:
    """Save gains, and return the names of the variables, such as constant_gain_K_by_age.

    Args:
        gains: The matrices, by estimator and then by name.
        path: A .npz or .mat file.
        overwrite: Whether to replace that file if it exists.
    """
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f'{path}: gains are saved as ".npz" or ".mat". Give one of those.')
    arrays: dict[str, Any] = {}
    for key, named in gains.items():
        label = key.partition("/")[2]
        estimator = label.partition(":")[0]
        stem = re.sub(r"\W+", "_", estimator, flags=re.ASCII)[:24]
        repeat = sum(name.startswith(stem) for name in arrays) // max(len(named), 1)
        if repeat:
            stem += str(repeat + 1)
        arrays |= {f"{stem}_{name}"[:_LONGEST_NAME]: gain for name, gain in named.items()}
    if not arrays:
        raise InputError("none of these estimators has fixed gains. Add --base constant-gain.")
    with new_file(path, overwrite) as draft:
        if path.suffix.lower() == ".npz":
            with draft.open("wb") as file:
                np.savez(file, **arrays)
        else:
            from scipy.io import savemat

            savemat(draft, arrays, appendmat=False)
    return list(arrays)
