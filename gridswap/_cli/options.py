"""The arguments and options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridswap._cli import terminal

if TYPE_CHECKING:
    from scenarios.reading.source import Source

ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled name.")]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")]
MethodName = Annotated[
    str | None,
    typer.Option("--method", help="dual, subgradient, admm, relaxed, benders, greedy, nearest, or module:Class."),
]
Seed = Annotated[int | None, typer.Option("--seed", help="In place of the scenario's.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Change one key; no value unsets it. Repeatable."),
]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Default: a new folder in runs/.")]
Jobs = Annotated[int | None, typer.Option("--jobs", help="Local processes. Default: one a core.")]
Cluster = Annotated[str | None, typer.Option("--cluster", metavar="ADDRESS", help="A Dask scheduler.")]
Force = Annotated[bool, typer.Option("--force", help="Replace results that are already there.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def overrides(method: str | None, seed: int | None, settings: list[str] | None) -> dict[str, Any]:
    from scenarios.reading.source import parse_settings

    named = {"scheduler.method": method, "seed": seed}
    return parse_settings(settings or []) | {key: value for key, value in named.items() if value is not None}


def read_source(name: str, method: str | None, seed: int | None, settings: list[str] | None) -> Source:
    from scenarios import bundled
    from scenarios.reading.source import Source

    if not Path(name).is_file() and Path(f"{name}.toml").is_file() and name in bundled.scenarios():
        terminal.warn([f"{name} is the bundled scenario; for the file here, write {name}.toml"])
    return Source.read(name).override(overrides(method, seed, settings))
