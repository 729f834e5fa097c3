"""Answering at once against `greedy`: `python -m tests.benchmarks.answering [CASE ...]`.

Each seed of a generated case draws a new layout of stations and a new demand. Loss is 20% each way, and a driver's
hour costs 15 $. The constants of the coordinator were chosen on seeds below 100 of the generated cases.
`burst` sets 400 requests in a second against their optimum, and `rule` sets `greedy` against a bare simulation.
`cpu` times the two modes in turn on `manhattan`.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.audit import audit
from sim.records.log import LogReader
from tests import oracles, problems, small

TIME_COST_PER_H = 15
METHODS = {
    "greedy": {"scheduler.method": "greedy"},
    "at once": {"scheduler.answer": "at_once"},
    "interval": {},
    "interval, time unpriced": {"fleet.time_cost_per_h": 0},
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


def build(case, seed, more):
    name, settings = CASES[case](seed)
    return load(Source.read(name).override(settings | {"fleet.time_cost_per_h": TIME_COST_PER_H} | more))


def measure(case, seed, method, check=True):
    scenario = build(case, seed, METHODS[method])
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        summary = runs.run(scenario, Path(folder))
        cpu_s, rows = time.process_time() - began, small.rows(Path(folder), "requests")
        violations = len(audit(folder).violations) if check else 0
        answers = [event for event in LogReader(Path(folder)) if event["event"] == "answer"]
    served = [i for i, row in enumerate(rows) if row["outcome"] == "served"]
    found_none = {
        i for e in answers for i, why in zip(e["request"], e["reason"], strict=True) if why == "no_stock"
    }
    answer_s = [float(rows[i]["answer_s"]) for i in served if i not in found_none]
    swap_s = np.array([60 * station.swap_min for station in scenario.stations])
    return {
        "Served": len(served),
        "Wait, mean": summary["mean_wait_min"],
        "95th": summary["p95_wait_min"],
        "Floor": (scenario.travel.drive_s(scenario.demand.xy_km[served]) + swap_s).min(axis=1).mean() / 60,
        "Net cost and time": summary["net_cost"] + TIME_COST_PER_H * len(served) * summary["mean_wait_min"] / 60,
        "Answer, median": np.median(answer_s),
        "99th": np.percentile(answer_s, 99),
        "Found no battery": len(found_none),
        "Curtailed": summary["curtailed_intervals"],
        "Broken": summary["voltage_violations"] + summary["other_violations"] + violations,
        "CPU": cpu_s,
    }


def burst_excess(case, seed, over_s):
    """The paper's 400 EVs, asking within `over_s`: how many are served, their excess, and a slow answer's time.

    The optimum is that of one assignment problem, with travel and the interval's battery values as its costs.
    """
    network = {"loss": 0.2, "delay_ms": 80, "delay_p99_ms": 350}
    scenario = problems.paper(case, seed, scheduler__answer="at_once", network=network, time__intervals=1)
    asked_s = 60 + np.sort(over_s * np.random.default_rng(seed).random(400)).round(3)
    scenario = replace(scenario, demand=replace(scenario.demand, time_s=asked_s))
    with tempfile.TemporaryDirectory() as folder:
        summary, log = runs.run(scenario, Path(folder)), list(LogReader(Path(folder)))
    station, travel = np.zeros(400, int), oracles.travel_costs(scenario)
    for event in (event for event in log if event["event"] == "answer"):
        station[event["request"]] = event["station"]
    cost = travel + next(event["idle_price"] for event in log if event["event"] == "decision")
    battery_at = np.repeat(np.arange(4), scenario.charged)
    evs, battery = linear_sum_assignment(cost[:, battery_at])
    best = evs, battery_at[battery]
    return (
        summary["served"],
        (cost[evs, station].sum() - cost[best].sum()) / travel[best].sum(),
        summary["p99_answer_s"],
    )


def show_bursts(seeds):
    for case, over_s in product(("i", "ii"), (1, 0)):
        served, excess, answer_s = np.array([burst_excess(case, seed, over_s) for seed in seeds]).T
        figures = f"{served.min():.0f} | {np.median(excess):.2%} | {excess.max():.2%} | {np.median(answer_s):.1f}"
        print(f"| `paper-{case}` over {over_s} s | {figures} |", flush=True)


def show_rule():
    for case in ("day", "day-2-bays", "manhattan"):
        scenario = build(case, 1, METHODS["greedy"] | {"network": {}})
        bare = oracles.greedy_waits_min(scenario)
        with tempfile.TemporaryDirectory() as folder:
            summary = runs.run(scenario, Path(folder))
        ours = f"{summary['mean_wait_min']:.2f} | {summary['p95_wait_min']:.1f}"
        print(f"| {case} | {ours} | {bare.mean():.2f} | {np.percentile(bare, 95):.1f} |", flush=True)


def show_cpu(seeds):
    for time_cost_per_h in (0, TIME_COST_PER_H):
        cpu_s = dict.fromkeys(("interval", "at_once"), 0.0)
        for seed, answer in product(seeds, cpu_s):
            scenario = build(
                "manhattan", seed, {"scheduler.answer": answer, "fleet.time_cost_per_h": time_cost_per_h}
            )
            with tempfile.TemporaryDirectory() as folder:
                began = time.process_time()
                runs.run(scenario, Path(folder))
                cpu_s[answer] += (time.process_time() - began) / len(seeds)
        by_interval, at_once = cpu_s.values()
        print(
            f"| {time_cost_per_h} | {by_interval:.1f} | {at_once:.1f} | {at_once / by_interval:.2f} |", flush=True
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=[*CASES, "burst", "rule", "cpu"])
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["greedy", "at once"])
    parser.add_argument("--first", type=int, default=2001, help="the first seed")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    seeds, header = range(options.first, options.first + options.seeds), None
    others = {"burst": lambda: show_bursts(range(options.first, options.first + 20)), "rule": show_rule}
    others["cpu"] = lambda: show_cpu(seeds[:2])
    for case in options.cases:
        if case in others:
            others[case]()
            continue
        for method in options.methods:
            found = [measure(case, seed, method) for seed in seeds]
            if header is None:
                print(header := f"| Case | Method | {' | '.join(found[0])} |")
            means = (f"{np.mean([row[name] for row in found]):,.2f}" for name in found[0])
            print(f"| {case} | {method} | {' | '.join(means)} |", flush=True)


if __name__ == "__main__":
    main()
