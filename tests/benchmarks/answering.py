"""Answering at once against `greedy`: `python -m tests.benchmarks.answering [CASE ...]`.

Each seed of a generated case draws a new layout of stations and a new demand. Loss is 20% each way, and a driver's
hour costs 15 $. The constants of the coordinator were chosen on seeds below 100.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.audit import audit
from sim.records.log import LogReader
from tests import problems

TIME_COST_PER_H = 15
METHODS = {
    "greedy": {"scheduler.method": "greedy"},
    "at once": {"scheduler.answer": "at_once"},
    "interval": {},
    "at once, planned": {"scheduler.answer": "at_once", "scheduler.charging": "planned"},
}


def town(seed, batteries, bays, **settings):
    """`day` from 06:00 to 22:00, with five scattered stations that share these batteries and bays unevenly."""
    rng = np.random.default_rng(seed)
    share, buses = rng.dirichlet(np.full(5, 20)), rng.permutation([5, 16, 31, 43, 21])
    sites = problems.stations(rng.uniform(0.3, 3.7, (5, 2)), (batteries * share).round().astype(int), buses)
    sites = [site | {"bays": max(1, round(bays * part))} for site, part in zip(sites, share, strict=True)]
    period = {"time.start": "2026-01-05T06:00:00", "time.intervals": 64}
    return "day", {"seed": seed, "stations": sites, **period, **settings}


def city(seed):
    """Scooters in a long city, with a rush near one end, and nine stations that all have the same stock."""
    rng = np.random.default_rng(seed)
    sites = problems.stations(rng.uniform(0, 1, (9, 2)) * (3, 9), 62, rng.integers(2, 57, 9))
    return "day", {
        "seed": seed,
        "stations": [site | {"bays": 3, "swap_min": 1} for site in sites],
        "time": {"start": "2026-01-05T15:00:00", "interval_min": 10, "intervals": 36},
        "fleet": {"charge_kw": 3, "battery_kwh": 3.5, "full_range_km": 100, "speed_kmh": 20},
        "demand.per_hour": [200] * 17 + [450, 600, 450] + [200] * 4,
        "demand.area": [0, 0, 3, 9],
        "demand.hot_spots": [{"x_km": 1.5, "y_km": 2, "radius_km": 1, "share": 0.3}],
    }


CASES = {
    "ample": lambda seed: town(seed, 700, 20),
    "tight-bays": lambda seed: town(seed, 700, 9),
    "tight-stock": lambda seed: town(seed, 350, 20),
    "full-feeder": lambda seed: town(seed, 440, 20, **{"grid.load_scale": 1.45}),
    "rush": city,
    "day": lambda seed: ("day", {"seed": seed}),
    "day-2-bays": lambda seed: ("day", {"seed": seed, "stations.bays": 2}),
    "manhattan": lambda seed: ("manhattan", {"seed": seed}),
}


def measure(case, seed, method, check=True):
    name, settings = CASES[case](seed)
    scenario = load(
        Source.read(name).override(settings | {"fleet.time_cost_per_h": TIME_COST_PER_H} | METHODS[method])
    )
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        summary = runs.run(scenario, Path(folder))
        cpu_s, log = time.process_time() - began, list(LogReader(Path(folder)))
        violations = len(audit(folder).violations) if check else 0
    ends = [
        dict(zip(e, row, strict=True))
        for event in log
        if (e := _outcomes(event))
        for row in zip(*e.values(), strict=True)
    ]
    served = [end for end in ends if end["outcome"] == "served"]
    request = np.array([end["request"] for end in served])
    asked_s, swap_s = scenario.demand.time_s[request], np.array([60 * s.swap_min for s in scenario.stations])
    wait_min = (np.array([end["swapped_s"] for end in served]) - asked_s) / 60
    waited = {
        i
        for e in log
        if e["event"] == "answer"
        for i, why in zip(e["request"], e["reason"], strict=True)
        if why == "no_stock"
    }
    answer_s = (np.array([end["committed_s"] for end in served]) - asked_s)[~np.isin(request, list(waited))]
    return {
        "served": len(served),
        "waited": len(waited),
        "mean": wait_min.mean(),
        "p95": np.percentile(wait_min, 95),
        "floor": (scenario.travel.drive_s(scenario.demand.xy_km[request]) + swap_s).min(axis=1).mean() / 60,
        "net": summary["net_cost"],
        "total": summary["net_cost"] + TIME_COST_PER_H * wait_min.sum() / 60,
        "median_s": np.median(answer_s),
        "p99_s": np.percentile(answer_s, 99),
        "curtailed": summary["curtailed_intervals"],
        "broken": summary["voltage_violations"] + summary["other_violations"] + violations,
        "cpu_s": cpu_s,
    }


def _outcomes(event):
    return (
        {name: column for name, column in event.items() if name != "event"} if event["event"] == "outcomes" else {}
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["greedy", "at once"])
    parser.add_argument("--first", type=int, default=1001, help="the first seed")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--no-audit", action="store_true")
    options = parser.parse_args()
    for case in options.cases:
        for method in options.methods:
            seeds = range(options.first, options.first + options.seeds)
            found = [measure(case, seed, method, not options.no_audit) for seed in seeds]
            figures = " ".join(f"{name} {np.mean([row[name] for row in found]):.5g}" for name in found[0])
            print(f"{case:12} {method:8} {figures}", flush=True)


if __name__ == "__main__":
    main()
