"""Planned against immediate charging and the perfect-foresight bound: the tables of docs/planning.md.

Run from the project's root: python -m tests.benchmarks.planning [tou] [variants] [manhattan]
Each run's figures go to standard error as it ends.
"""

import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from statistics import mean

from scenarios.reading.load import load
from scenarios.reading.source import Source, parse_settings
from sim.bound import lower_bound
from sim.runs import run

IMMEDIATE, PLANNED = "scheduler.charging=immediate", "scheduler.charging=planned"
HINDSIGHT = "hindsight"
"""Planned, with the trace's own hourly totals as the expected profile: the best that a history could do."""
TABLES = {
    "tou": ("tou", 5, {"planned": PLANNED, "planned, `forecast.error = 0.3`": "forecast.error=0.3"}),
    "variants": (
        "tou",
        2,
        {
            "planned": PLANNED,
            "`forecast.bias = -0.3`": "forecast.bias=-0.3",
            "`forecast.bias = 0.3`": "forecast.bias=0.3",
            "no expected profile": "forecast.per_hour=",
            "`horizon = 8`": "scheduler.horizon=8",
        },
    ),
    "manhattan": ("manhattan", 1, {"planned, no forecast": PLANNED, "planned, told the hourly totals": HINDSIGHT}),
}


def scenario(name, seed, *settings):
    return load(Source.read(name).override(parse_settings([f"seed={seed}", *settings])))


def timed_run(loaded):
    began = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        summary = run(loaded, Path(folder) / "run")
    return summary | {"cpu_s": time.process_time() - began}


@cache
def measure(name, seed, setting):
    settings = [setting]
    if setting == HINDSIGHT:
        known = scenario(name, seed)
        hours = [int(known.calendar.time_of_day_s(time_s) // 3600) for time_s in known.demand.time_s]
        settings = [PLANNED, f"forecast.per_hour={[hours.count(hour) for hour in range(24)]}"]
    summary = timed_run(scenario(name, seed, *settings))
    shown = ("net_cost", "served", "mean_wait_min", "voltage_violations", "cpu_s")
    print(name, seed, setting, *(f"{key}={summary[key]:.6g}" for key in shown), file=sys.stderr)
    return summary


@cache
def bound(name, seed, served, intervals):
    began = time.process_time()
    net_cost = lower_bound(scenario(name, seed), served=served, intervals=intervals).net_cost
    print(name, seed, f"bound={net_cost} {served=} cpu_s={time.process_time() - began:.1f}", file=sys.stderr)
    return net_cost


def bound_for(name, seed, setting):
    """One that holds for this run and for immediate charging."""
    both = measure(name, seed, IMMEDIATE), measure(name, seed, setting)
    return bound(name, seed, min(s["served"] for s in both), max(s["intervals"] for s in both))


def row(label, name, seeds, setting):
    ours, theirs = ([measure(name, seed, which) for seed in seeds] for which in (setting, IMMEDIATE))
    saved = [b["net_cost"] - a["net_cost"] for a, b in zip(ours, theirs, strict=True)]
    captured = "-"
    if setting != IMMEDIATE and bound_for(name, 1, setting) is not None:
        possible = [b["net_cost"] - bound_for(name, seed, setting) for seed, b in zip(seeds, theirs, strict=True)]
        each = [a / b for a, b in zip(saved, possible, strict=True)]
        captured = f"{sum(saved) / sum(possible):.1%}" + (len(each) > 1) * f" ({min(each):.0%} to {max(each):.0%})"
    cells = [
        label,
        f"{mean(s['net_cost'] for s in ours):,.0f}",
        captured,
        f"{sum(s['served'] for s in ours) / sum(s['requests'] for s in ours):.2%}",
        f"{mean(s['mean_wait_min'] for s in ours):.1f} / {max(s['max_wait_min'] for s in ours):.0f}",
        f"{mean(s['final_stored_kwh'] for s in ours) / 1000:.1f}",
        str(sum(s["voltage_violations"] for s in ours)),
        f"{mean(s['cpu_s'] for s in ours):.0f}",
    ]
    print("|", " | ".join(cells), "|", flush=True)


def table(name, count, variants):
    seeds = range(1, count + 1)
    print(f"\n{name}, seeds 1 to {count}\n")
    print("| Charging | Net cost, $ | Saving captured | Served | Wait, mean / most, min | Left, MWh ", end="")
    print("| Voltage violations | CPU, s |\n" + 8 * "|---" + "|")
    for label, setting in {"immediate": IMMEDIATE, **variants}.items():
        row(label, name, seeds, setting)
    if bound_for(name, 1, PLANNED) is not None:
        print(f"| bound | {mean(bound_for(name, seed, PLANNED) for seed in seeds):,.0f} |" + 6 * " |", flush=True)


if __name__ == "__main__":
    for wanted in sys.argv[1:] or TABLES:
        table(*TABLES[wanted])
