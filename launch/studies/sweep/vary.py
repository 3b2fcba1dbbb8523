"""What `--vary KEY=a,b` means."""

import re
from typing import Any, NamedTuple

from launch.scenario.resolve import FLAGS
from netem import InputError, LinkModel

LINK_KEY = re.compile(r"(network\.(?:link|uplink|downlink))\.(loss|burst)")

_LOSS_CLAUSE = re.compile(
    r"\b(?:loss|drop)\s+(?:(?:random|gemodel|state|p\d*|r|1-[hk])\s+|[-+.\d]\S*\s*|%\s*)+",
    re.IGNORECASE,
)


def chooses_estimators(column: str) -> bool:
    """Whether the varied key that heads `column` says which estimators run."""
    return FLAGS.get(column, column).startswith("estimators.")


class Axis(NamedTuple):
    """One varied key, with its values."""

    name: str  # as it was typed, which heads its column
    key: str  # dotted and in full
    words: list[str]  # its values as they were typed


def parse_axis(text: str) -> Axis:
    name, _, values = (part.strip() for part in text.partition("="))
    words = _split(values)
    if not (name and all(words)):
        raise InputError(f'--vary: "{text}" is not KEY=a,b. Write one as in network.rounds=1,5.')
    if len(set(words)) < len(words):
        raise InputError(f"--vary: {name} has a value twice. Keep one.")
    first, dot, rest = name.partition(".")
    key = name if first == "plant" else FLAGS.get(first, first) + dot + rest
    if key in ("seed", "clock"):
        raise InputError(f"--vary: a sweep sets the {key} itself. Use --runs and --seed.")
    if key == "speed":
        raise InputError("--vary: a sweep runs in virtual time, where the speed has no effect.")
    if key in ("loss", "burst"):
        raise InputError(f"--vary: say whose {key}: uplink.{key} or link.{key}.")
    return Axis(name, key, words)


def with_loss(spec: str, model: LinkModel, period: float, changes: dict[str, Any]) -> str:
    """Return a link spec whose loss has been replaced by a Gilbert model.

    Args:
        spec: The link spec.
        model: The model that was parsed from it.
        period: The length of a step, in seconds.
        changes: The "loss" rate, the mean "burst" in packets, or both. One that is not given
            stays as it is in `model`.
    """
    if model.impairments.keys() & {"chain", "trace"}:
        raise InputError(
            "the loss of a chain or a trace is in its file. Vary the whole link instead."
        )
    loss_only = LinkModel({key: part for key, part in model.impairments.items() if key == "loss"})
    # These are the probabilities that a packet arrives, given what happened to the one before.
    (after_arrival, _), (after_loss, _) = loss_only.step_chain(period).transition
    independent = abs(after_arrival - after_loss) < 1e-12
    current_burst = None if independent or not after_loss else 1 / after_loss
    loss = _rate(changes["loss"]) if "loss" in changes else loss_only.mean_loss()
    clause = _loss_clause(loss, changes.get("burst", current_burst))
    rest = "" if spec.strip().lower() == "none" else _LOSS_CLAUSE.sub("", spec)
    # A comment, or the line of another queueing discipline, would swallow the clause.
    separator = "\n" if re.search(r"\s#|\bqdisc\b.*\bqdisc\b", rest, re.DOTALL) else " "
    return f"{rest.strip().removesuffix(';')}{separator}{clause}".strip()


def _loss_clause(loss: float, burst: Any) -> str:
    if burst is None or loss in (0, 1):
        return f"loss {100 * loss:.10g}%"
    shortest = max(1, loss / (1 - loss))
    if isinstance(burst, str | list | bool) or not shortest <= burst * (1 + 1e-9) < 1e9:
        raise InputError(
            f"at {loss:.4g} of loss a mean burst is at least {shortest:.4g} packets, "
            f"and {burst!r} is not. Give another."
        )
    start_percent = min(100, 100 * loss / (1 - loss) / burst)
    end_percent = min(100, 100 / burst)
    return f"loss gemodel {start_percent:.10g}% {end_percent:.10g}%"


def _rate(value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(r"\d*\.?\d+\s*%", value):
        value = float(value[:-1]) / 100
    if type(value) not in (int, float) or not 0 <= value <= 1:
        raise InputError(f"{value!r} is no loss rate. Give one such as 0.2 or 20%.")
    return float(value)


def _split(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotation marks."""
    words = [""]
    depth = 0
    for piece in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
        if piece in "[{":
            depth += 1
        elif piece in "]}":
            depth -= 1
        if piece == "," and not depth:
            words.append("")
        else:
            words[-1] += piece
    return [word.strip() for word in words]
