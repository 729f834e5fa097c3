"""Planned against immediate charging and the bound, on real prices: the first table of docs/planning.md.

Run from the project's root, after `gridswap fetch`: python -m tests.benchmarks.prices [--jobs 2] [--same-wait]
Each stretch's figures go to standard error as it ends.
"""

import argparse
import sys
from datetime import datetime, timedelta

from joblib import Parallel, delayed

from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim.bound import lower_bound
from tests.benchmarks.planning import timed_run

STARTS = [datetime(2024, 1, 1) + timedelta(days=36 * i) for i in range(10)]
"""They go through the seasons and the days of the week. No constant of the plan was chosen on prices of 2024."""
DEMAND_PER_KW = (0, 12)
INTERVALS = 288


def scenario(start, demand_per_kw, **settings):
    time = {"start": start, "zone": "Europe/Amsterdam", "intervals": INTERVALS}
    tariff = {"energy": "nl_prices.csv", "demand_per_kw": demand_per_kw}
    seed = 201 + STARTS.index(start)
    return load(Source.read("day").override({"seed": seed, "time": time, "tariff": tariff, **settings}))


def stretch(start, demand_per_kw, same_wait):
    planned, immediate = {"scheduler.charging": "planned"}, scenario(start, demand_per_kw)
    forecast = {"per_hour": immediate.config.demand.per_hour, "error": 0.15}
    runs = {
        "immediate": timed_run(immediate),
        "15% off": timed_run(scenario(start, demand_per_kw, **planned, forecast=forecast)),
        "none": timed_run(scenario(start, demand_per_kw, **planned)),
    }
    served = min(run["served"] for run in runs.values())
    wait_min = max(run["mean_wait_min"] for run in runs.values()) if same_wait else None
    bound = lower_bound(immediate, served=served, intervals=INTERVALS, mean_wait_min=wait_min).net_cost
    shown = ("net_cost", "served", "mean_wait_min", "cpu_s")
    figures = (f"{name}: {', '.join(f'{run[key]:.6g}' for key in shown)}" for name, run in runs.items())
    print(f"{start:%F}", demand_per_kw, f"bound: {bound:.6g}", *figures, sep=" | ", file=sys.stderr, flush=True)
    return runs, bound


def row(forecast, stretches):
    ours, theirs = ([runs[name] for runs, _ in stretches] for name in (forecast, "immediate"))

    def total(runs, key):
        return sum(run[key] for run in runs)

    def each(key):
        return [a[key] / b[key] for a, b in zip(ours, theirs, strict=True)]

    saved = [b["net_cost"] - a["net_cost"] for a, b in zip(ours, theirs, strict=True)]
    possible = [runs["immediate"]["net_cost"] - bound for runs, bound in stretches]
    captured = [a / b for a, b in zip(saved, possible, strict=True)]

    def ratio(key):
        return total(ours, key) / total(theirs, key)

    return [
        forecast,
        f"{sum(saved) / total(theirs, 'net_cost'):.1%} ({1 - max(each('net_cost')):.1%})",
        f"{sum(saved) / sum(possible):.1%} ({min(captured):.0%} to {max(captured):.0%})",
        f"{ratio('served'):.2%} ({min(each('served')):.2%})",
        f"{ratio('mean_wait_min') - 1:+.1%} ({max(each('mean_wait_min')) - 1:+.1%})",
        f"{ratio('cpu_s'):.2f}",
        total(ours, "voltage_violations"),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--same-wait", action="store_true", help="bound only runs that wait no longer than these")
    options = parser.parse_args()
    print("| Demand charge | Forecast | Saving (least) | Of the bound's | Served (least) | Wait (most) ", end="")
    print("| CPU | Violations |\n" + 8 * "|---" + "|")
    for per_kw in DEMAND_PER_KW:
        stretches = Parallel(options.jobs)(delayed(stretch)(start, per_kw, options.same_wait) for start in STARTS)
        for forecast in ("15% off", "none"):
            print("|", " | ".join(map(str, [per_kw, *row(forecast, stretches)])), "|", flush=True)


if __name__ == "__main__":
    main()
