"""Hints for command lines that cannot be parsed: guessed flags, missing quotes, no command."""

import re
import shlex
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from typer.core import TyperCommand, TyperGroup

# For each guessed flag: the words of the link spec, a typical value, and the value's usual unit.
_LINK_FLAGS = {
    **dict.fromkeys(("loss", "drop", "packet-loss", "loss-rate", "per"), ("loss", "20", "%")),
    **dict.fromkeys(("delay", "latency", "lag"), ("delay", "20", "ms")),
    **dict.fromkeys(("rate", "bandwidth", "bitrate"), ("rate", "250", "kbit")),
    **dict.fromkeys(("duplicate", "duplication"), ("duplicate", "1", "%")),
    **dict.fromkeys(("corrupt", "corruption"), ("corrupt", "1", "%")),
    "jitter": ("delay 20ms", "5", "ms"),
    "reorder": ("delay 20ms reorder", "10", "%"),
    "burst": ("loss gemodel 10% 40%", "", ""),
    "gemodel": ("loss gemodel 10% 40%", "", ""),
    "limit": ("limit", "100", ""),
    "trace": ("trace", "FILE", ""),
    "chain": ("chain", "FILE", ""),
}
_SYNONYMS = {
    "--nodes": ("n", "sensors", "num-nodes", "size"),
    "--period": ("dt", "ts", "timestep", "sample-time", "interval"),
    "--steps": ("duration", "iterations", "samples", "length", "time"),
    "--out": ("o", "output", "save", "record"),
    "--overwrite": ("f", "force"),
    "--plant": ("model",),
    "--runs": ("repeat", "repeats", "trials", "seeds"),
    "--workers": ("j", "jobs"),
}
_ESTIMATOR_FLAGS = ("estimator", "estimators", "filter", "method")
_FAULT_FLAGS = ("kill", "restart", "pause", "cut", "partition", "stick", "drift", "spike")
_MODEL_KEYS = {"A": "plant", "Q": "plant", "P0": "plant", "x0": "plant", "R": "sensors"}
_TAKE_NAMES = ("--algorithm", "--base", "--outside", "--missing")
_TAKE_PHRASES = (
    *("--link", "--uplink", "--downlink", "--fault", "--set", "--vary", "--weights", "--period"),
    *("--interval", "--where", "--time", "--sensor", "--value", "--sheet"),
)
_COMMANDS_FOR = {
    (".toml",): "To run this scenario, use: launch run {0}",
    (".db", ".sqlite"): "For a record, use: launch report {0}, or launch watch {0}",
    (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".dat", ".log", ".gz"): (
        "For a log of readings, use: launch data {0}\nFor a network, use: launch mesh {0}"
    ),
    (".k7", ".graphml", ".edges", ".edgelist"): "To run on this network, use: launch mesh {0}",
}


@dataclass
class _Given:
    """A flag, its value, and the words between that and the next flag."""

    flag: str
    value: str = ""
    following: list[str] = field(default_factory=list)


class HintingGroup(TyperGroup):
    """Says which command to use when the first word is a file."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        word = args[0]
        if word == "help":
            ctx.fail("For help, use: launch --help, or launch COMMAND --help")
        for suffixes, remedy in _COMMANDS_FOR.items():
            if Path(word).suffix.lower() in suffixes:
                ctx.fail(f"{word!r} is not a command. {remedy.format(shlex.quote(word))}")
        return super().resolve_command(ctx, args)


class HintingCommand(TyperCommand):
    """Says what to write in place of a guessed flag, or of a value that lacks its quotes."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        parameters: list[Any] = self.get_params(ctx)
        options = [each for each in parameters if each.param_type_name == "option"]
        takes_value = {
            flag: not option.is_flag
            for option in options
            for flag in (*option.opts, *option.secondary_opts)
        }
        if not ctx.ignore_unknown_options:
            hint = _hint(args, takes_value, arguments=len(parameters) - len(options))
            if hint:
                ctx.fail(hint)
        return super().parse_args(ctx, args)


def _hint(words: list[str], takes_value: dict[str, bool], arguments: int) -> str | None:
    """The hint for a command that has these flags, and takes this number of `arguments`."""
    given = [_Given("")]
    remaining = iter(words)
    for word in remaining:
        flag, equals, value = word.partition("=")
        if word == "--" or not word.isprintable():
            return None
        if not re.match(r"--?[A-Za-z]", word):
            given[-1].following.append(word)
            continue
        if not equals and takes_value.get(flag, True):
            value = next(remaining, "")
        if flag not in takes_value:
            remedy = _for_guessed_flag(flag, value, takes_value)
            return remedy and f"There is no option {flag}. {remedy}"
        given.append(_Given(flag, value))
    surplus = sum(len(each.following) for each in given) - arguments
    for each in given:
        if surplus <= 0 or not each.following:
            continue
        if each.value in takes_value:
            return f"{each.flag} needs a value before {each.value}."
        values = [each.value, *each.following[:surplus]]
        if each.flag in _TAKE_NAMES:
            repeated = " ".join(f"{each.flag} {_quoted(value.strip(','))}" for value in values)
            return f"{each.flag} takes one word. Repeat it: {repeated}"
        if each.flag in _TAKE_PHRASES:
            return f"A value with spaces needs quotes. Write: {each.flag} {_quoted(*values)}"
    return None


def _for_guessed_flag(flag: str, value: str, flags: Collection[str]) -> str | None:
    name = flag.lstrip("-").replace("_", "-")
    if not re.fullmatch(r"[\w.%/][\w.%/ ,-]*", value):
        value = ""
    for real, guesses in _SYNONYMS.items():
        if name.lower() in guesses and real in flags:
            return f"Did you mean {real}?"
    if "--link" not in flags:
        return None
    link, _, quantity = name.partition("-")
    if link in ("link", "uplink", "downlink") and quantity in _LINK_FLAGS:
        return f'Write: --{link} "{_link_spec(quantity, value)}"'
    if name in _LINK_FLAGS:
        spec = _link_spec(name, value)
        return f'Write --link "{spec}" between sensors, or --uplink "{spec}" to the base station.'
    if name in _ESTIMATOR_FLAGS:
        return "Use --algorithm for the sensors, or --base for the base station."
    if name in _FAULT_FLAGS:
        return f'Give a step and a fault, as in: --fault "50: {name} {value or 3}"'
    if name in _MODEL_KEYS:
        return f"Write: --set {_quoted(f'{_MODEL_KEYS[name]}.{name}={value or 1}')}"
    if name == "topology":
        return f"Write: --set {_quoted('network.topology=' + (value or 'grid'))}"
    if name in ("realtime", "lockstep", "inline"):
        return f"Write: --clock {name}"
    return None


def _link_spec(name: str, value: str) -> str:
    words, typical, unit = _LINK_FLAGS[name]
    value = (value or typical) if typical else ""
    if re.fullmatch(r"\d*\.?\d+", value):
        # A number between 0 and 1 is most likely a probability, or a time in seconds.
        scale = {"%": 100, "ms": 1000}.get(unit, 1) if float(value) < 1 else 1
        value = f"{float(value) * scale:.10g}{unit}"
    return f"{words} {value}".strip()


def _quoted(*words: str) -> str:
    """Join `words` into one word for a shell, in double quotes where those are enough."""
    text = " ".join(words)
    quoted = shlex.quote(text)
    return quoted if quoted == text or re.search(r'["$`\\!]', text) else f'"{text}"'
