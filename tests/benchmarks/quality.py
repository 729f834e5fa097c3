"""How near each method comes to the optimum, over many seeds: `python -m tests.benchmarks.quality`."""

import argparse

import numpy as np

from tests import oracles, problems

METHODS = (("benders", 30), ("relaxed", 30), ("admm", 30), ("dual", 30), ("subgradient", 30), ("subgradient", 300))


def paper_cases(seeds):
    scenarios = [problems.paper(case, seed) for case in ("i", "ii") for seed in seeds]
    optima = [oracles.relaxation(scenario) for scenario in scenarios]
    print("| Method | Rounds allowed | Rounds used, mean | Median excess | Worst excess |\n|---|--:|--:|--:|--:|")
    for method, rounds in METHODS:
        runs = [problems.solved(scenario, method, scheduler__max_rounds=rounds) for scenario in scenarios]
        assert all(run.counts.sum() == 400 for run in runs)
        excess = [(run.cost - best.cost) / best.travel_cost for run, best in zip(runs, optima, strict=True)]
        used = np.mean([run.decision.rounds for run in runs])
        allowed = "" if method in ("benders", "relaxed") else rounds
        print(
            f"| `{method}` | {allowed} | {used:.1f} | {abs(np.median(excess)):.4%} | {max(excess):.4%} |",
            flush=True,
        )
        if method == "benders":
            apart = max(abs(run.cost / oracles.scip(run.scenario).cost - 1) for run in runs)
    print(f"\n`benders` differs from SCIP by at most {apart:.0e} of the cost.\n")


def hard_cases(seeds):
    print("| Case | Seeds that serve fewer | Worst cost above the optimum | Rounds, mean |\n|---|--:|--:|--:|")
    for kind in problems.HARD:
        pairs = [[problems.solved(kind(seed), method) for method in ("dual", "benders")] for seed in seeds]
        fewer = sum(run.counts.sum() < best.counts.sum() for run, best in pairs)
        above = max((run.cost - best.cost) / best.travel_cost for run, best in pairs)
        used = np.mean([run.decision.rounds for run, _ in pairs])
        print(f"| {' '.join(kind.__doc__.split())} | {fewer} | {abs(above):.3%} | {used:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(1, parser.parse_args().seeds + 1)
    paper_cases(seeds)
    hard_cases(seeds)
