"""`loss`: independent, or in bursts from a hidden Markov chain."""

from netem.errors import InputError, suggest
from netem.impairments.base import Impairment
from netem.impairments.hidden import HiddenChain
from netem.words import Words


def gilbert_elliott(
    p: float, r: float, bad_loss: float = 1.0, good_loss: float = 0.0
) -> HiddenChain:
    """Return a chain that goes from good to bad with probability p, and back with r.

    The probabilities of loss in the bad and the good state are tc's 1-h and 1-k.
    """
    return HiddenChain(((1 - p, p), (r, 1 - r)), (good_loss, bad_loss))


def independent(loss: float) -> HiddenChain:
    return HiddenChain(((1 - loss, loss),) * 2, (0.0, 1.0))


def parse(words: Words) -> Impairment:
    """loss [random] P | loss gemodel P [R [1-H [1-K]]] | loss state P13 [P31 [P32 [P23 [P14]]]]"""
    if words.skip("gemodel"):
        p = _named(words, "p")
        r = _named(words, "r", 1 - p)
        bad_loss = _named(words, "1-h", 1.0)
        good_loss = _named(words, "1-k", 0.0)
        return gilbert_elliott(p, r, bad_loss, good_loss)
    if words.skip("state"):
        return _four_states(words)
    if not words.skip("random") and words and not words.has_number():
        word = words.take("a loss model")
        remedy = suggest(word, ["random", "gemodel", "state"])
        raise InputError(f'"{word}" is not a loss model. {remedy}')
    loss = words.probability()
    correlation = words.probability(0.0)
    if correlation:
        # The two-state chain with this mean loss and this correlation between neighbours.
        p = loss * (1 - correlation)
        r = (1 - loss) * (1 - correlation)
        raise InputError(
            "a correlation after the loss rate is not supported, because tc's formula for it "
            f'changes the rate. For such bursts write "loss gemodel {100 * p:.4g}% {100 * r:.4g}%".'
        )
    return independent(loss)


def _four_states(words: Words) -> HiddenChain:
    """State 1 is good, 2 arrives within a burst, 3 is lost within one, and 4 is a lone loss."""
    p13 = _named(words, "p13")
    p31 = _named(words, "p31", 1 - p13)
    p32 = _named(words, "p32", 0.0)
    p23 = _named(words, "p23", 1.0)
    p14 = _named(words, "p14", 0.0)
    for names, total in (("p13 and p14", p13 + p14), ("p31 and p32", p31 + p32)):
        if total > 1 + 1e-12:
            raise InputError(f"{names} add up to {100 * total:.4g}%, over 100%. Lower one of them.")
    rows = (
        (max(0.0, 1 - p13 - p14), 0.0, p13, p14),
        (0.0, 1 - p23, p23, 0.0),
        (p31, p32, max(0.0, 1 - p31 - p32), 0.0),
        (1.0, 0.0, 0.0, 0.0),
    )
    return HiddenChain(rows, (0.0, 0.0, 1.0, 1.0))


def _named(words: Words, name: str, default: float | None = None) -> float:
    """Take a percentage, which `tc qdisc show` prints after its name."""
    return words.probability(None if words.skip(name) else default)
