"""The `size` command."""

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from gridswap._cli import terminal
from gridswap._cli.options import (
    Cluster,
    Force,
    Jobs,
    Json,
    MethodName,
    Out,
    ScenarioName,
    Seed,
    Settings,
    read_source,
)

app = typer.Typer()


@app.command()
def size(
    scenario: ScenarioName,
    served: Annotated[float, typer.Option("--served", help="The share of the requests to serve.")] = 0.99,
    p95_wait_min: Annotated[
        float, typer.Option("--p95-wait-min", help="The minutes from request to swap that 95% may not exceed.")
    ] = 12,
    out: Out = None,
    seeds: Annotated[int, typer.Option("--seeds", help="How many to search on. Twice as many confirm.")] = 4,
    jobs: Jobs = None,
    cluster: Cluster = None,
    method: MethodName = None,
    seed: Seed = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find each station's batteries, chargers and bays for a service target, at the least capital cost."""
    from sim.records.folder import unused
    from sim.report import write_report
    from sim.sizing import folder
    from sim.sizing.target import Target

    source = read_source(scenario, method, seed, settings)
    out, target = out or unused(f"{source.name}-size"), Target(served, p95_wait_min)
    with terminal.progress_bar("runs") as progress:
        found = folder.size(
            source, target, out, seeds=seeds, jobs=jobs, cluster=cluster, force=force, progress=progress
        )
        write_report(out)
    terminal.warn(found["notes"])
    if found["stations"] and not as_json:
        _print_stations(found)
    terminal.show({"folder": str(out), **found}, as_json, _lines(found, out))
    if found["status"] != "confirmed":
        lines = [folder.VERDICTS[found["status"]], *(cause["text"] for cause in found["causes"])]
        print(*(terminal.printable(f"gridswap: {line}") for line in lines), sep="\n", file=sys.stderr)
        raise typer.Exit(1)


def _print_stations(found: Mapping[str, Any]) -> None:
    fields = ("batteries", "chargers", "bays", "peak_kw", "capital_cost")
    rows = [[station["id"], *(f"{station[field]:,.0f}" for field in fields)] for station in found["stations"]]
    terminal.print_table(["", "Batteries", "Chargers", "Bays", "Peak kW", f"Capital {found['currency']}"], rows)
    print()


def _lines(found: Mapping[str, Any], out: Path) -> Iterator[tuple[str, str]]:
    if confirmation := found["confirmation"]:
        parts = " + ".join(f"{part} {sum(confirmation[part]):,}" for part in ("batteries", "chargers", "bays"))
        yield "Capital", f"{found['capital_cost']:,.0f} {found['currency']} for {parts}"
        yield "Confirmed", f"on {len(confirmation['seeds'])} fresh seeds: the mean, and from the least to the most"
        yield "Served", _spread(confirmation["service_rate"], ".2%")
        yield "p95 wait", _spread(confirmation["p95_wait_min"], ".1f", " min")
        own = confirmation["as_written"]
        yield "Own seed", f"{own['service_rate']:.2%} served; 95% within {own['p95_wait_min']:.1f} min"
        yield "Scenario", str(out / "scenario.toml")
    yield "Runs", f"{found['runs']:,}"
    yield "Report", str(out / "report.html")


def _spread(figure: Mapping[str, Any], form: str, unit: str = "") -> str:
    return f"{figure['mean']:{form}}{unit} ({min(figure['values']):{form}} to {max(figure['values']):{form}})"
