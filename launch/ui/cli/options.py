"""The options that every command that runs a network has."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer


def option(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Web = Annotated[bool, typer.Option("--web", help="Serve a live page on loopback.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Use this Dask cluster's workers.")]
ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a preset such as ring.")
]


@dataclass
class ScenarioFlags:
    """Each overrides a key of the scenario."""

    steps: Annotated[int | None, option("N", "Steps to run; 0 sets no limit.")] = None
    period: Annotated[str | None, option("TIME", "The length of a step, as 0.1 or 100ms.")] = None
    seed: Annotated[int | None, option("N", "Seeds the noise, losses and delays.")] = None
    clock: Annotated[str | None, option("NAME", "realtime, lockstep or inline.")] = None
    speed: Annotated[
        str | None, option("X", "Emulated seconds per real second, or auto (the default).")
    ] = None
    rounds: Annotated[int | None, option("N", "Exchanges between neighbours in a step.")] = None
    link: Annotated[str | None, option("SPEC", 'Between sensors, as "loss 5% delay 9ms".')] = None
    uplink: Annotated[str | None, option("SPEC", "From each sensor to the base station.")] = None
    downlink: Annotated[
        str | None, option("SPEC", "For acknowledgements. Default: as --uplink.")
    ] = None
    weights: Annotated[str | None, option("RULE", "metropolis, max-degree or a file.")] = None
    algorithm: Annotated[
        list[str] | None, option("NAME", "An estimator on the sensors, or none. Repeatable.")
    ] = None
    base: Annotated[
        list[str] | None, option("NAME", "An estimator at the base station, or none. Repeatable.")
    ] = None
    fault: Annotated[list[str] | None, option("STEP:FAULT", 'As "50: kill 3". Repeatable.')] = None
    set: Annotated[list[str] | None, option("KEY=VALUE", "Any scenario key. Repeatable.")] = None
    bound: Annotated[
        bool | None, typer.Option("--bound", help="Also score the best that these packets allow.")
    ] = None
    proxies: Annotated[int | None, option("N", "netem processes to share the links.")] = None
    strict: Annotated[
        bool | None, typer.Option("--strict", help="Fail if real time is not kept.")
    ] = None


@dataclass
class PresetFlags:
    """These choose the size and the plant of a preset."""

    nodes: Annotated[int | None, option("N", "The number of sensors. Default: 10.")] = None
    plant: Annotated[str | None, option("NAME", "heat (the default), tracking or plate.")] = None


@dataclass
class OutputFlags:
    """These say where a run takes place, and where its results go."""

    out: Annotated[Path | None, option("FILE", "The record's file. Default: one in runs/.")] = None
    overwrite: Overwrite = False
    json: Json = False
    web: Web = False
    scheduler: Scheduler = None
    outside: Annotated[
        list[str] | None, option("ID", "A sensor that joins by hand. Repeatable.")
    ] = None
    bind: Annotated[
        str | None, option("IP", "This machine's address, for other hosts. Default: loopback.")
    ] = None


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass of options as one argument. Typer sees its fields."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if hasattr(parameter.annotation, "__dataclass_fields__"):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    def flat(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    flat.__doc__ = command.__doc__
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    flat.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    )
    return flat
