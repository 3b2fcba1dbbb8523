"""The command line. Commands import what they need when they run, so that --help is instant."""

from typing import Annotated

import typer

from launch.system.version import __version__
from launch.ui.cli import design, files, live, run, sweep
from launch.ui.cli.exits import reporting_errors
from launch.ui.cli.hints import HintingCommand, HintingGroup

app = typer.Typer(
    cls=HintingGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from launch.system.kernels import kernels_in_use

        print(f"kalmesh {__version__}")
        print(f"kernels: {kernels_in_use()}")
        raise typer.Exit


@app.callback()
def _kalmesh(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            help="Print the version, and which kernels are in use.",
        ),
    ] = False,
) -> None:
    """Kalmesh emulates sensor networks that estimate a shared state over lossy links.

    Try: launch ring --nodes 10
    """


for _group in (run, live, sweep, design, files):
    for _name, _command in _group.COMMANDS.items():
        # A fault's words may hold a negative number, which is no option.
        _settings = {"ignore_unknown_options": _name == "fault"}
        _register = app.command(_name, cls=HintingCommand, context_settings=_settings)
        _register(reporting_errors(_command))
