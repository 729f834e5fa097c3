"""The `gridswap` command. Each command imports what it needs when it is called, so `--help` is instant."""

import io
import sys
from typing import Any

import typer

from gridswap._cli import (
    auditing,
    inspecting,
    power_flow,
    reporting,
    reproducing,
    running,
    serving,
    sizing,
    studying,
)
from online.errors import InputError

app = typer.Typer(
    help="Grid-aware scheduling of EV battery swaps, by prices, over lossy networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (running, studying, sizing, reporting, auditing, reproducing, inspecting, power_flow, serving):
    app.add_typer(module.app)


def _command() -> Any:
    """The application, with no value shown beside its flags. Some releases of typer print `<bool>` there."""
    group: Any = typer.main.get_command(app)
    for command in (group, *group.commands.values()):
        for parameter in command.get_params(typer.Context(command)):
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
    return group


def main() -> None:
    """Exit codes: 0 done, 2 bad input, 1 anything else."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # On Windows a pipe has a code page, which lacks most names.
    try:
        # On Windows, typer would otherwise turn an argument such as `depot-*` into the names of files.
        _command()(windows_expand_args=False)
    except InputError as error:
        print(f"gridswap: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"gridswap: {error}", file=sys.stderr)
        sys.exit(1)
