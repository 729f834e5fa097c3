"""The `gridswap` command. Each command imports what it needs when it is called, so `--help` is instant."""

import sys

import typer

from gridswap._cli import auditing, inspecting, reporting, reproducing, running, serving, studying
from online.errors import InputError

app = typer.Typer(
    help="Grid-aware scheduling of EV battery swaps, by prices, over lossy networks.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (running, studying, reporting, auditing, reproducing, inspecting, serving):
    app.add_typer(module.app)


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
