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


class Axis(NamedTuple):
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
    if key in ("loss", "burst"):
        raise InputError(f"--vary: say whose {key}: uplink.{key} or link.{key}.")
    return Axis(name, key, words)


def with_loss(spec: str, model: LinkModel, period: float, changes: dict[str, Any]) -> str:
    """`spec` with Gilbert's loss of this rate and mean burst. What is not given stays as it was."""
    if model.impairments.keys() & {"chain", "trace"}:
        raise InputError(
            "the loss of a chain or a trace is in its file. Vary the whole link instead."
        )
    own = LinkModel({key: part for key, part in model.impairments.items() if key == "loss"})
    (arriving, _), (ending, _) = own.step_chain(period).transition
    loss = _rate(changes["loss"]) if "loss" in changes else own.mean_loss()
    burst = changes.get(
        "burst", None if abs(arriving - ending) < 1e-12 or not ending else 1 / ending
    )
    if burst is None or loss in (0, 1):
        clause = f"loss {100 * loss:.10g}%"
    elif (
        type(burst) is str
        or isinstance(burst, list | bool)
        or not max(1, loss / (1 - loss)) <= burst * (1 + 1e-9) < 1e9
    ):
        raise InputError(
            f"at {loss:.4g} of loss a mean burst is at least {max(1, loss / (1 - loss)):.4g} "
            f"packets, "
            f"and {burst!r} is not. Give another."
        )
    else:
        clause = (
            f"loss gemodel {min(100, 100 * loss / (1 - loss) / burst):.10g}% "
            f"{min(100, 100 / burst):.10g}%"
        )
    rest = "" if spec.strip().lower() == "none" else _LOSS_CLAUSE.sub("", spec)
    return f"{rest.strip().removesuffix(';')} {clause}".strip()


def _rate(value: Any) -> float:
    if isinstance(value, str) and re.fullmatch(r"\d*\.?\d+\s*%", value):
        value = float(value[:-1]) / 100
    if type(value) not in (int, float) or not 0 <= value <= 1:
        raise InputError(f"{value!r} is no loss rate. Give one such as 0.2 or 20%.")
    return float(value)


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotation marks."""
    words, depth = [""], 0
    for piece in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
        depth += (piece in "[{") - (piece in "]}")
        if piece == "," and not depth:
            words.append("")
        else:
            words[-1] += piece
    return [word.strip() for word in words]
