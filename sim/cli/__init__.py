"""The `gridswap` command. Each command imports what it needs when it is called, so `--help` is instant."""

import importlib
import pkgutil
import sys

import typer

from online.errors import InputError

app = typer.Typer(
    help="Grid-aware scheduling of EV battery swaps, by prices, over lossy networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for found in pkgutil.iter_modules(__path__):
    if commands := getattr(importlib.import_module(f"{__name__}.{found.name}"), "app", None):
        app.add_typer(commands)


def main() -> None:
    """Exit codes: 0 done, 2 bad input, 1 anything else."""
    try:
        app()
    except InputError as error:
        print(f"gridswap: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(f"gridswap: {error}", file=sys.stderr)
        sys.exit(1)
