"""Matrices that are written as in MATLAB, such as [1 0.1; 0 1], [0 1]' and 0.1*eye(2)."""

import re

import numpy as np

from estimation import Matrix
from launch.inputs.matrices import MOST_ENTRIES
from netem.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_EXPRESSION = re.compile(
    rf"""(?:(?P<factor>{_NUMBER})\s*\*\s*)?
    (?: (?P<rows>\[.*\])
      | diag\(\s*(?P<diagonal>\[.*\])\s*\)
      | (?P<function>eye|zeros|ones)\(\s*(?P<height>\d{{1,9}})\s*(?:,\s*(?P<width>\d{{1,9}})\s*)?\)
    )
    (?P<transposed>\.?')?
    (?:\s*\*\s*(?P<last_factor>{_NUMBER}))?\s*;?""",
    re.VERBOSE | re.DOTALL,
)
# Rows that have their own brackets, as numpy prints them: [[1 2] [3 4]].
_BRACKETED_ROWS = re.compile(r"\s*(?:\[[^][;]*\][\s,;]*)+")
_EXAMPLE = "Write numbers in rows, as in [1 0.1; 0 1]."


def read_matlab_text(text: str) -> Matrix | None:
    """Return the matrix that `text` spells out, or None if it may be the name of a file.

    The result has two dimensions, or none if `text` is one number.

    Raises:
        InputError: `text` is meant as a matrix, but is not one.
    """
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(_NUMBER, text):
        return np.array(float(text))
    match = _EXPRESSION.fullmatch(text)
    if not match:
        if text.startswith("[") and not re.search(r"\.[A-Za-z]", text):
            raise InputError(f'"{text[:40]}" is not a matrix. {_EXAMPLE}')
        return None
    if match["rows"]:
        matrix = _rows(match["rows"])
    elif match["diagonal"]:
        entries = _rows(match["diagonal"])
        if 1 not in entries.shape:
            raise InputError("diag takes one row or one column, as in diag([1 2]).")
        _check_size(entries.size, entries.size)
        matrix = np.diag(entries.ravel())
    else:
        shape = int(match["height"]), int(match["width"] or match["height"])
        _check_size(*shape)
        is_identity = match["function"] == "eye"
        matrix = np.eye(*shape) if is_identity else np.full(shape, match["function"] == "ones")
    matrix = matrix * float(match["factor"] or 1) * float(match["last_factor"] or 1)
    return matrix.T if match["transposed"] else matrix


def _rows(text: str) -> Matrix:
    inside = re.sub(r"\.\.\.[ \t]*\n", " ", text[1:-1])  # Three dots continue a line.
    lines = re.split(r"[;\n]", inside)
    if _BRACKETED_ROWS.fullmatch(inside):
        lines = re.findall(r"\[(.*?)\]", inside, re.DOTALL)
    rows = [cells for line in lines if (cells := line.replace(",", " ").split())]
    if not rows:
        raise InputError(f"the matrix is empty. {_EXAMPLE}")
    for number, row in enumerate(rows, 1):
        for cell in row:
            if not re.fullmatch(_NUMBER, cell):
                raise InputError(f'"{cell[:40]}" in row {number} is not a number. {_EXAMPLE}')
        if len(row) != len(rows[0]):
            raise InputError(
                f"rows 1 and {number} have {len(rows[0])} and {len(row)} entries. Make them equal."
            )
    return np.array(rows, dtype=float)


def _check_size(height: int, width: int) -> None:
    if height * width > MOST_ENTRIES:
        raise InputError(f"it is {height}x{width}, over the limit of {MOST_ENTRIES:,} entries.")
