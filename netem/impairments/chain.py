"""`chain`: a Markov chain whose states are delays of 0 to N−1 steps, and then "lost"."""

from netem.errors import InputError, listed, located
from netem.impairments.base import Impairment
from netem.impairments.hidden import HiddenChain
from netem.matrices import ParsedMatrix, inline_matrix, read_matrix
from netem.words import Words

MOST_STATES = 200

_ROUNDING = 2e-3  # A row may miss 1 by this much, as one that was printed to three places does.


def parse(words: Words) -> Impairment:
    """chain FILE | chain [[…], […]]"""
    if words.peek().startswith("["):
        return _chain(inline_matrix(words.bracketed()), words)
    name = words.take("the chain's file, or its rows as in [[0.9, 0.1], [0.4, 0.6]]")
    data = words.read(name)
    with located(name):
        return _chain(read_matrix(data, square=True), words)


def _chain(parsed: ParsedMatrix, words: Words) -> HiddenChain:
    matrix = parsed.values
    size = len(matrix)
    if matrix.shape != (size, size) or not 2 <= size <= MOST_STATES:
        raise InputError(
            f"the chain is {size}x{matrix.shape[1]}. Give a square matrix of 2 to {MOST_STATES} "
            "rows: one for each delay from 0 steps up, and a last one for a lost packet."
        )
    sums = matrix.sum(axis=1)
    faults = [
        f"{parsed.place(index)} "
        + ("has a negative entry" if min(row) < 0 else f"sums to {total:g}")
        for index, (row, total) in enumerate(zip(matrix, sums, strict=True))
        if min(row) < 0 or abs(total - 1) > _ROUNDING
    ]
    if faults:
        remedy = "Each row holds the chances of the next state, which sum to 1."
        if abs(matrix.sum(axis=0) - 1).max() <= _ROUNDING and matrix.min() >= 0:
            remedy = "The columns sum to 1, so transpose the matrix."
        raise InputError(f"{listed(faults)}. {remedy}")
    rows = tuple(map(tuple, (matrix / sums[:, None]).tolist()))
    losses = (0.0,) * (size - 1) + (1.0,)
    return HiddenChain(transition=rows, losses=losses, step=words.step() if size > 2 else 0)
