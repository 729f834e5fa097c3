"""The commands that need no solver: `scenarios`, `init`, `check` and `fetch`."""

import shutil
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridswap._cli import terminal
from gridswap._cli.options import Json, MethodName, ScenarioName, Seed, Settings, read_source
from online.errors import InputError

if TYPE_CHECKING:
    from scenarios.tariff import StationTariffs

app = typer.Typer()


@app.command()
def scenarios(as_json: Json = False) -> None:
    """List the bundled scenarios."""
    from scenarios import bundled
    from scenarios.reading.source import Source

    described = {name: Source.read(path).config().description for name, path in bundled.scenarios().items()}
    terminal.show([{"name": k, "description": v} for k, v in described.items()], as_json, described.items())


@app.command()
def init(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled scenario.")],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to put it.")] = Path(),
    as_json: Json = False,
) -> None:
    """Copy a bundled scenario out, with its tables, to edit."""
    from scenarios import bundled
    from scenarios.reading.source import Source
    from scenarios.reading.validation import suggestion

    if name not in (known := bundled.scenarios()):
        raise InputError(f"no bundled scenario {name!r}; {suggestion(name, known) or 'see `gridswap scenarios`'}")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: it is a file, not a folder; choose another --out")
    source = Source.read(known[name])
    tables = [source.folder / value for _, value in source.files() if (source.folder / value).is_file()]
    copies = {out / path.name: path for path in (known[name], *tables)}
    for target, original in copies.items():
        same_table = original in tables and target.is_file() and target.read_bytes() == original.read_bytes()
        if target.exists() and not same_table:
            raise InputError(f"{target}: it exists already; move it, or choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    for target, original in copies.items():
        shutil.copyfile(original, target)
    written = [str(path) for path in copies]
    terminal.show(
        written, as_json, [("Wrote", ", ".join(written)), ("Next", f"gridswap run {terminal.quoted(written[0])}")]
    )


@app.command()
def check(
    scenario: ScenarioName,
    method: MethodName = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Read a scenario and every file that it names, without running it."""
    from online.operator.methods import BUILT_IN, load_method
    from scenarios.reading.check import cautions, check_limits, load_for_any_command

    loaded = load_for_any_command(read_source(scenario, method, seed, settings))
    config, demand = loaded.config, loaded.demand
    if config.scheduler.method not in BUILT_IN:
        with redirect_stdout(sys.stderr):
            load_method(config.scheduler.method)
    notes = [*loaded.notes, *cautions(loaded), *check_limits(loaded)]
    terminal.warn([*notes, *terminal.skipped_notes(config.demand.trace, loaded.skipped)])
    span = [loaded.calendar.iso(time_s) for time_s in demand.time_s[[0, -1]]] if len(demand) else [None, None]
    document = {
        "buses": len(loaded.feeder.buses),
        "stations": len(loaded.stations),
        "batteries": int(loaded.batteries.sum()),
        "requests": len(demand),
        "first_request": span[0],
        "last_request": span[1],
        "intervals": loaded.intervals,
        "skipped_rows": len(loaded.skipped),
        "skipped": [row._asdict() for row in loaded.skipped],
        "notes": notes,
        "connection_kw": {station.id: station.connection_kw for station in loaded.stations},
        "tariff": loaded.tariff and _tariff_fields(loaded.tariff),
    }
    limits_kw = [station.connection_kw for station in loaded.stations if station.connection_kw is not None]
    limited = f"{_span(limits_kw)} kW, at {len(limits_kw):,} of the stations" if limits_kw else "no limit"
    lines = [
        ("Feeder", f"{config.grid.feeder}, {document['buses']:,} buses" if config.grid else "none"),
        ("Stations", f"{document['stations']:,}, with {document['batteries']:,} batteries"),
        ("Connections", limited),
        ("Tariff", _tariff_text(_tariff_fields(loaded.tariff)) if loaded.tariff else "none"),
        ("Requests", f"{len(demand):,}" + (f", from {span[0]} to {span[1]}" if len(demand) else "")),
        ("Verdict", f"{scenario} is valid"),
    ]
    terminal.show(document, as_json, lines)


def _tariff_fields(tariff: "StationTariffs") -> dict[str, Any]:
    """Each price is given by its lowest and highest value, over the stations and the whole table."""
    prices = [float(price) for series in tariff.series for price in (series.per_kwh.min(), series.per_kwh.max())]
    return {
        "currency": tariff.currency,
        "energy_per_kwh": [min(prices), max(prices)],
        "demand_per_kw": [float(tariff.demand_per_kw.min()), float(tariff.demand_per_kw.max())],
        "prices_end": tariff.calendar.iso(tariff.ends_s) if isfinite(tariff.ends_s) else None,
    }


def _tariff_text(fields: dict[str, Any]) -> str:
    currency, charges = fields["currency"], fields["demand_per_kw"]
    until = f", until {fields['prices_end']}" if fields["prices_end"] else ""
    demand = f"{_span(charges)} {currency} a kW a month" if any(charges) else "no demand charge"
    return f"{_span(fields['energy_per_kwh'])} {currency} a kWh{until}; {demand}"


def _span(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:,.6g}" for value in (min(values), max(values))))


@app.command()
def fetch(as_json: Json = False) -> None:
    """Download real data: the requests and the roads of Manhattan, and ten years of Dutch prices."""
    from scenarios import bundled

    paths = {name: str(bundled.fetch(name)) for name in bundled.DOWNLOADS}
    terminal.show(paths, as_json, paths.items())
