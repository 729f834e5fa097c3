"""The figures of docs/opendss.md: gridswap's scheduling on the IEEE feeders, against OpenDSS on its own.

Run from the project's root: python -m tests.benchmarks.opendss FOLDER [capacity|several|corners|speed]

FOLDER holds IEEE13Nodeckt.dss, IEEE123Master.dss and the 8,500-node Master.dss, each in a folder of its own, as
the project dss-extensions/electricdss-tst publishes them.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from scenarios import bundled
from scenarios.parties import build_grid
from scenarios.reading.feeders import read_feeder
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.solve import solve
from tests.opendss_oracle import Oracle

SEEDS = range(7001, 7013)


def scenario(master, buses, seed=1, batteries=20, grid=(), **tables):
    places = np.random.default_rng(seed).uniform(0, 8, (len(buses), 2)).tolist()
    stations = [
        {"id": f"s{j}", "bus": bus, "x_km": x, "y_km": y, "batteries": int(count)}
        for j, (bus, (x, y), count) in enumerate(zip(buses, places, np.resize(batteries, len(buses)), strict=True))
    ]
    document = {"seed": seed, "grid": {"feeder": str(master), **dict(grid)}, "stations": stations, **tables}
    return load(Source("benchmark", document, master.parent), need_time="count" not in tables["demand"])


def draw_buses(master, count, seed):
    """Buses on the primary, beyond the substation. About a third of the stations are single-phase."""
    buses = [bus for bus in read_feeder(master).buses[6:] if 4 < bus.kv < 20 and len(bus.phases) != 2]
    rng, single = np.random.default_rng(seed), np.array([len(bus.phases) == 1 for bus in buses])
    chance = np.where(single, 1 / single.sum(), 2 / (~single).sum()) / 3
    return [buses[i] for i in rng.choice(len(buses), count, replace=False, p=chance)]


def wiring(bus):
    return f"bus1={bus.id} kv=4.16" if len(bus.phases) == 3 else f"bus1={bus.id}.{bus.phases[0]} phases=1 kv=2.4"


def capacity(masters):
    print("| Feeder, bus | By OpenDSS, kW | Committed, kW | Share |\n|---|---|---|---|")
    for size, bus in ((13, "671"), (13, "675"), (13, "633"), (123, "48"), (123, "65"), (123, "76")):
        true_mw = Oracle(masters[size], [f"bus1={bus} phases=3 kv=4.16"]).capacity_mw(v_max_pu=2)
        batch = scenario(
            masters[size],
            [bus],
            1,
            1000,
            {"line_limit_scale": 1000},
            demand={"count": 600},
            fleet={"charge_kw": 5},
        )
        mw = solve(batch).decision.load_mw[0]
        print(f"| {size}, {bus} | {1000 * true_mw:,.0f} | {1000 * mw:,.0f} | {mw / true_mw:.1%} |", flush=True)


def several(masters):
    print("| Seed | Stations | Served | By the search | Share | Least room, p.u. |\n|---|---|---|---|---|---|")
    for seed in SEEDS:
        buses = draw_buses(masters[123], (3, 5, 8)[seed % 3], seed)
        batteries = np.random.default_rng(seed).integers(60, 160, len(buses))
        ids, demand = [bus.id for bus in buses], {"count": 700, "area": [0, 0, 8, 8], "soc": 1}
        solved = solve(scenario(masters[123], ids, seed, batteries, {"line_limit_scale": 1000}, demand=demand))
        oracle = Oracle(masters[123], [wiring(bus) for bus in buses])
        most, served = 100 * oracle.most_mw(batteries / 100, delta=("610",)).sum(), solved.counts.sum()
        room_pu = oracle.room(solved.decision.load_mw, delta=("610",)).min()
        print(
            f"| {seed} | {len(buses)} | {served} | {most:.1f} | {served / most:.1%} | {room_pu:.5f} |", flush=True
        )


def corners(masters):
    """What a run may draw at four stations, against a search that tries every corner."""
    print("| Seed | Single-phase | MW | Of the search's | Of `solve`'s | Least room, p.u. | And at `solve`'s |")
    for seed in SEEDS:
        buses, upper_mw = draw_buses(masters[123], 4, seed), np.random.default_rng(seed).uniform(0.6, 1.6, 4)
        grid = {"line_limit_scale": 1000, "load_scale": 0.8}
        town = scenario(masters[123], [bus.id for bus in buses], grid=grid, demand={"count": 1})
        in_run, in_solve = (
            build_grid(town, exactly=exactly).fit(town.conditions(0), 0 * upper_mw, upper_mw).load
            for exactly in (False, True)
        )
        oracle = Oracle(masters[123], [wiring(bus) for bus in buses], ["Set LoadMult=0.8"])
        best_mw = oracle.most_mw(upper_mw, Oracle.room_at_every_corner, delta=("610",))
        shares = " | ".join(f"{in_run.sum() / mw.sum():.1%}" for mw in (best_mw, in_solve))
        rooms = " | ".join(
            f"{oracle.room_at_every_corner(mw, delta=('610',)).min():.5f}" for mw in (in_run, in_solve)
        )
        single = sum(len(bus.phases) == 1 for bus in buses)
        print(f"| {seed} | {single} | {in_run.sum():.2f} | {shares} | {rooms} |", flush=True)


def speed(masters):
    """The same stations and requests on the bundled balanced feeder are the yardstick."""
    profile = str(bundled.scenarios()["day"].with_name("day-profile.csv"))
    print("| Feeder | Requests | Intervals | Served | CPU, s | An interval, s |\n|---|---|---|---|---|---|")
    for size, per_hour, intervals in ((56, 40, 96), (123, 40, 96), (123, 100, 24), (8500, 40, 12)):
        master = masters.get(size, bundled.feeders()["sce56-paper"])
        ids = [bus.id for bus in draw_buses(master, 20, SEEDS[0])] if size in masters else list(range(4, 44, 2))
        tables = {"demand": {"per_hour": per_hour, "area": [0, 0, 8, 8]}, "time": {"intervals": intervals}}
        grid, began_s = {"profile": profile} if intervals == 96 else {}, time.process_time()
        with tempfile.TemporaryDirectory() as scratch:
            day = scenario(master, ids, SEEDS[0], 20, grid, network={"loss": 0.1}, **tables)
            summary = runs.run(day, Path(scratch, "run"))
        cpu_s = time.process_time() - began_s
        row = f"{size} | {summary['requests']:,} | {intervals} | {summary['served']:,} | {cpu_s:.0f}"
        print(f"| {row} | {cpu_s / intervals:.2f} |", flush=True)


if __name__ == "__main__":
    folder, parts = (
        Path(sys.argv[1]).resolve(),
        {part.__name__: part for part in (capacity, several, corners, speed)},
    )
    patterns = {13: "IEEE13Nodeckt.dss", 123: "IEEE123Master.dss", 8500: "*8500*/Master.dss"}
    for name in sys.argv[2:] or parts:
        parts[name]({size: next(folder.rglob(pattern)) for size, pattern in patterns.items()})
