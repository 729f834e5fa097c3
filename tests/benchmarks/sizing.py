"""The figures of docs/sizing.md: `python -m tests.benchmarks.sizing CASE [--sized DIR]`.

`twelve` and `four` set a sizing beside the designs of two rules, and `one` sets it beside brute force. Each design
is judged by the real engine on seeds that the sizing never saw. All the demand is generated.
"""

import argparse
import tempfile
from functools import cache, partial
from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np

from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim.sizing import days
from sim.sizing.calibration import Correction
from sim.sizing.descent import Descent, rule_of_thumb
from sim.sizing.design import PARTS, buildable, capital_cost
from sim.sizing.folder import read_sizing, size
from sim.sizing.model import StationModel
from sim.sizing.runner import Runner
from sim.sizing.target import MOST_LATE, Target

SHAPE = [25, 15, 10, 10, 15, 30, 60, 100, 110, 90, 80, 80, 90, 85, 85, 100, 125, 150, 150, 125, 95, 70, 50, 35]


def twelve():
    """Some 3,000 requests a day, answered at once, with an evening crowd."""
    draws = np.random.default_rng(3)
    places = [[round(1 + 2.2 * k + draws.uniform(-0.6, 0.6), 2) for k in (n % 4, n // 4)] for n in range(12)]
    crowd = {"x_km": 3, "y_km": 3, "radius_km": 1, "share": 0.25, "hours": [16, 21]}
    return Target(0.99, 12), {
        "stations": [{"id": f"s{n}", "x_km": x, "y_km": y} for n, (x, y) in enumerate(places, 1)],
        "fleet": {"charge_kw": 20, "time_cost_per_h": 15},
        "demand": {"per_hour": [round(1.68 * rate) for rate in SHAPE], "hours": 24, "hot_spots": [crowd]},
        "network": {"loss": 0.05, "delay_ms": 80},
        "scheduler": {"answer": "at_once"},
        "tariff": {"energy": 0.2, "demand_per_kw": 12},
    }


def four():
    """Some 600 requests a day, by interval, with chargers that cost more than batteries."""
    crowd = {"x_km": 2.8, "y_km": 1.2, "radius_km": 0.6, "share": 0.25, "hours": [16, 21]}
    return Target(0.99, 25), {
        "stations": [{"id": f"s{x}{y}", "x_km": x, "y_km": y} for x, y in product((1, 3), (1, 3))],
        "fleet": {"charge_kw": 40},
        "demand": {"per_hour": [rate / 3 for rate in SHAPE], "hours": 24, "hot_spots": [crowd]},
        "capital": {"charger": 12_000},
    }


def one():
    """A rush of two hours at one station."""
    return Target(0.99, 25), {
        "stations": [{"id": "s", "x_km": 0, "y_km": 0}],
        "fleet": {"charge_kw": 60},
        "demand": {"per_hour": [12, 12, 0, 0] * 6, "hours": 4},
    }


def erlang(model, margins):
    """Erlang's formulas as square-root staffing: the busiest load, plus a multiple of its root."""
    load = rule_of_thumb(model).astype(float)
    load[2] = model.busiest(3600) * days.swap_s(model.scenario) / 3600
    return load + np.array(margins)[:, None] * np.sqrt(load)


def rules(descent):
    """Each rule's cheapest design that meets the target in the model, over a grid of its own parameters."""
    model, margins = descent.model, np.arange(-3, 2.01, 0.125)
    staffed = [
        erlang(model, (b, b - fewer, s)) for b, fewer, s in product(margins, (0, 0.5, 1, 2), (-0.5, 0, 0.5, 1))
    ]
    scaled = [factor * rule_of_thumb(model) for factor in np.arange(0.5, 2, 0.01)]
    for name, designs in (("Erlang, 3 parameters", staffed), ("Peak load, scaled", scaled)):
        scores = descent.scores(np.array(designs))
        yield name, scores.designs[scores.cheapest()]


def brute_force(scenario, best, meets):
    """Try every number of chargers and bays, each with ever fewer batteries, while that could still save."""
    for bays, chargers in product(range(1, best[2, 0] + 2), range(1, best[0, 0] + 1)):
        for batteries in range(3 * best[0, 0], max(chargers, bays) - 1, -1):
            design = buildable(scenario, np.array([[batteries], [chargers], [bays]]))
            if capital_cost(scenario, design) < capital_cost(scenario, best):
                if not meets(design):
                    break
                best = design
    return best


def main():
    cases = {case.__name__: case for case in (twelve, four, one)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("--sized", type=Path, help="A sizing of this case that is there already.")
    parser.add_argument("--seeds", type=int, default=8)
    given = parser.parse_args()
    target, document = cases[given.case]()
    scenario = load(Source(given.case, document, Path()))
    with tempfile.TemporaryDirectory() as folder:
        sizing = read_sizing(given.sized) if given.sized else size(scenario.source, target, Path(folder), jobs=1)
    sized, charged = (np.array([sizing["confirmation"][key] for key in keys]) for keys in (PARTS, ["charged"]))
    print(f"The sizing took {sizing['runs']} runs.")

    others = [days.another_day(scenario, seed) for seed in range(2, 21)]
    model = StationModel([scenario, *others], days.period_s(scenario), target.limit_s)
    descent, runner = Descent(model, Correction(), target, margin=1.0), Runner(scenario, target, jobs=1)

    @cache
    def start(*counts):
        design = np.reshape(counts, sized.shape)
        return (charged[0], True) if (design == sized).all() else descent.steady_state(design)

    def run(design, seeds=given.seeds):
        return runner.run("search", design, *start(*design.ravel()), range(5001, 5001 + seeds), 0)

    def meets(design, strictly):
        """Stop as soon as the late swaps so far rule the design out."""
        so_far = (sum(each.late for each in run(design, n + 1).runs) for n in range(given.seeds))
        in_reach = all(late <= MOST_LATE * given.seeds for late in so_far)
        return in_reach and not run(design).misses(target, strictly=strictly)

    designs = {"size": sized}
    if given.case == "one":
        designs["Brute force, with 95% confidence"] = sure = brute_force(
            scenario, sized, partial(meets, strictly=True)
        )
        designs["Brute force, on the mean alone"] = brute_force(scenario, sure, partial(meets, strictly=False))
    else:
        designs |= dict(rules(descent))
    for name, design in designs.items():
        runs = run(design).runs
        print(
            f"{name}: {capital_cost(scenario, design):,.0f} for {design.sum(axis=1)};",
            f"served {1 - fmean(r.unserved for r in runs):.2%}, late {fmean(r.late for r in runs):.2%},",
            f"p95 {fmean(r.p95_wait_min for r in runs):.1f} min, at worst {max(r.p95_wait_min for r in runs):.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
