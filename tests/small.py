"""A town small enough to work out by hand, for tests of whole runs.

Station `a` is at (0, 0) on a stiff line. Station `b` is at (10, 0), behind 20 ohm at 10 kV, so its voltage
v = 1 - 0.2 P / v reaches 0.95 p.u. at P = 0.2375 MW: 23 batteries at 10 kW. Energy costs 30 $/MWh.
"""

import csv
import json
from datetime import datetime

import tomli_w

from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs

START = datetime(2026, 1, 5)
TABLES = ("requests.csv", "intervals.csv", "stations.csv")
ROUGH = {
    "demand__per_hour": 25,
    "time__intervals": 6,
    "network": {"loss": 0.3, "delay_ms": 200, "delay_p99_ms": 3000, "duplicate": 0.1},
    "faults": {"no_show": 0.1},
    "stations__batteries": 12,
}
"""Too few batteries and a bad network, so that every part of the state matters."""


def write(folder, trace=None, header="time_min,x_km,y_km,soc", *, has_grid=True, prices=None, **settings):
    """The scenario's file. Settings have `__` in place of the dot.

    `trace` is a list of rows, and `prices` maps times to the price of a kWh in EUR from then on.
    """
    (folder / "grid").mkdir(parents=True, exist_ok=True)
    feeder = {"base_kv": 10, "v_min_pu": 0.95, "v_max_pu": 1.05, "substations": [{"bus": 1, "v_pu": 1.0}]}
    (folder / "grid/feeder.toml").write_text(tomli_w.dumps(feeder))
    (folder / "grid/generators.csv").write_text("bus,p_max_mw,cost_per_mwh\n1,1000,30\n")
    (folder / "grid/lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\n1,2,0.01,0.01\n1,3,20,0.01\n")
    (folder / "grid/loads.csv").write_text("bus,load_mw,load_mvar\n2,1,0\n")
    document = {
        "grid": {"feeder": "grid"},
        "stations": [
            {"id": "a", "bus": 2, "x_km": 0, "y_km": 0, "batteries": 5, "bays": 1},
            {"id": "b", "bus": 3, "x_km": 10, "y_km": 0, "batteries": 5, "bays": 1},
        ],
        "demand": {},
    }
    if not has_grid:
        del document["grid"]
        for station in document["stations"]:
            del station["bus"]
    if prices is not None:
        lines = ["time,price (EUR/kWh)", *(f"{time},{price}" for time, price in prices.items())]
        (folder / "prices.csv").write_text("\n".join(lines) + "\n")
        document["tariff"] = {"energy": "prices.csv"}
    if trace is not None:
        lines = [header, *(",".join(map(str, row)) for row in trace)]
        (folder / "trace.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        document["demand"]["trace"] = "trace.csv"
    source = Source("town", document, folder).override({k.replace("__", "."): v for k, v in settings.items()})
    (folder / "town.toml").write_text(tomli_w.dumps(source.document), encoding="utf-8")
    return folder / "town.toml"


def scenario(folder, trace=None, **settings):
    return load(Source.read(write(folder, trace, **settings)))


def run(folder, trace=None, **settings):
    """The folder of the finished run."""
    runs.run(scenario(folder, trace, **settings), folder / "out", force=True)
    return folder / "out"


def rows(out, table):
    with (out / f"{table}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(out, table, name, kind=str):
    return [kind(row[name]) for row in rows(out, table)]


def minutes(text):
    return (datetime.fromisoformat(text) - START).total_seconds() / 60


def summary(out):
    return json.loads((out / "summary.json").read_text())


def results(out):
    return {name: (out / name).read_bytes() for name in (*TABLES, "summary.json")}


def edit_log(out, name, change, which=0):
    """Have `change` alter one of the events with this name."""
    events = [json.loads(line) for line in (out / "events.jsonl").read_text().splitlines()]
    change([event for event in events if event["event"] == name][which])
    (out / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
