"""What halving and doubling each constant of `dual` does: `python -m tests.benchmarks.constants [NAME ...]`.

Each constant is varied on a suite of problems where it can act. If a factor of 2 changes no run, 8 is tried too.
The seeds start at 1001, and nothing was tuned on those.
"""

import argparse
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from unittest.mock import patch

import numpy as np

from online.operator.methods.dual import belief, certificate, closing, evidence, hazard, method, phases, response
from tests import problems

MODULES = (phases, method, closing, certificate, hazard, response, belief, evidence)
CONSTANTS = {
    name: value
    for module in MODULES
    for name, value in vars(module).items()
    if name.isupper() and isinstance(value, int | float) and name not in ("NONE", "WAIT")
}
HIGHEST = {"_SWITCH_MEMORY": 0.9}
"""Doubling this one would make the counts of switches grow without end."""
CONTROL = "_MEAN_DETOUR"
"""This one is also moved by 1%, which shows how much of a difference is chance."""


@dataclass(frozen=True)
class Suite:
    families: tuple
    """Each gets `--seeds` fresh seeds, so a family that is listed twice gets twice as many."""
    constants: tuple[str, ...] = ()
    reference: str = "relaxed"
    losses: tuple[float, ...] = (0, 0.3)
    max_rounds: int = 30


def metropolis(seed):
    """10,000 EVs and 100 stations. The relaxation is too slow here, so `dual` is its own reference."""
    rng = np.random.default_rng(seed)
    sites = problems.stations(rng.uniform(0, 20, (100, 2)), 115, rng.integers(2, 57, 100))
    demand = {"demand__count": 10_000, "demand__area": [0, 0, 20, 20], "demand__soc": 1}
    return problems.paper("i", seed, stations=sites, fleet__charge_kw=0.1, **demand)


PAPER = partial(problems.paper, "i"), partial(problems.paper, "ii")
CITIES = partial(problems.city, 1200, 8, load_mw=1), partial(problems.city, 3000, 24, load_mw=1)
HARD = problems.depots_and_tight_stock, problems.short_range_and_feeder, problems.nine, problems.weak_feeder
SUITES = {
    "mixed": Suite(2 * PAPER + HARD, reference="benders"),
    "hurried": Suite(
        2 * (PAPER[1], CITIES[0]),
        ("_CLOSING_RESERVE", "_MOVED_PER_LEFT_OVER", "_SURCHARGE_GROWTH", "_SURCHARGE_ROUNDS"),
        losses=(0.3, 0.7),
        max_rounds=12,
    ),
    "full feeder": Suite(
        (partial(problems.city, 200, 10, load_mw=8), problems.weak_feeder),
        ("_MAX_CERTIFICATES", "_RETRIES_PER_DELAY", "_UNFILLED_SHARE", "_WORST_CASE_ITERATIONS"),
    ),
    "large": Suite(2 * CITIES, ("_REGRET_SAMPLE", "_GUESSES_PER_STATION", "_SAMPLED_ABOVE", "_SAMPLED_BLUR")),
    "metropolis": Suite((metropolis,), ("_SAMPLED_TRUST_RADIUS",), reference="dual", losses=(0,)),
}
"""A constant that no suite lists is varied on the first."""


def measure(suite, references, name=None, value=None):
    """Excess, EVs served, rounds and queries of each run. Excess is NaN unless the reference serves as many."""
    rows = []
    with ExitStack() as stack:
        for module in MODULES:
            if name in vars(module):
                stack.enter_context(patch.object(module, name, value))
        for best in references:
            for loss in suite.losses:
                settings = {"network__loss": loss, "scheduler__max_rounds": suite.max_rounds}
                run = problems.solved(best.scenario, "dual", **settings)
                served = run.counts.sum()
                excess = (run.cost - best.cost) / best.travel_cost if served == best.counts.sum() else np.nan
                rows.append((excess, served, run.decision.rounds, run.decision.queries))
    return np.array(rows)


def mean_change(changes, form):
    """In bold if it is more than two standard errors from zero."""
    if len(changes := changes[~np.isnan(changes)]) < 2:
        return "-"
    text = format(changes.mean(), form) if round(changes.mean(), int(form[-2])) else "0"
    clear = text != "0" and abs(changes.mean()) > 2 * changes.std(ddof=1) / len(changes) ** 0.5
    return f"**{text}**" if clear else text


def cells(runs, default):
    changed = (~np.isclose(runs, default, rtol=0, atol=1e-9, equal_nan=True)).any(axis=1).sum()
    excess, served, rounds, queries = (runs - default).T
    more_served = f"{served.sum():+.0f}" if served.sum() else "0"
    means = mean_change(100 * excess, "+.3f"), mean_change(rounds, "+.1f"), mean_change(queries, "+.0f")
    return str(changed), means[0], more_served, *means[1:]


def lower_and_higher(name, factor):
    value = CONSTANTS[name]
    lower = -(-value // factor) if isinstance(value, int) else value / factor
    return lower, min(value * factor, HIGHEST.get(name, np.inf))


def study(title, names, first_seed, seeds):
    suite, references, taken = SUITES[title], [], []
    for family in suite.families:
        first = first_seed + seeds * taken.count(family)
        references += [problems.solved(family(seed), suite.reference) for seed in range(first, first + seeds)]
        taken.append(family)
    default = measure(suite, references)
    excess, served, rounds, queries = default.T
    possible = len(suite.losses) * sum(best.counts.sum() for best in references)
    print(
        f"\n{title}, {len(default)} runs with the defaults: mean excess {np.nanmean(excess):.4%}, "
        f"{served.sum():.0f} EVs served where `{suite.reference}` serves {possible}, "
        f"{rounds.mean():.1f} rounds, {queries.mean():.0f} queries.\n\n"
        "| Constant | Default | Tried | Runs changed | Excess | Served | Rounds | Queries |\n|---|" + "--:|" * 7
    )

    def print_row(name, factor):
        """Returns whether any run changed."""
        values = lower_and_higher(name, factor)
        found = [cells(measure(suite, references, name, value), default) for value in values]
        pairs = " | ".join(", ".join(pair) for pair in zip(*found, strict=True))
        print(f"| `{name}` | {CONSTANTS[name]:g} | {values[0]:.4g}, {values[1]:.4g} | {pairs} |", flush=True)
        return any(changed != "0" for changed, *_ in found)

    for name in names:
        if name == CONTROL:
            print_row(name, 1.01)
        if not print_row(name, 2):
            print_row(name, 8)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the constants to vary; by default, all")
    parser.add_argument("--seeds", type=int, default=2, help="for each entry of a suite")
    parser.add_argument("--first-seed", type=int, default=1001)
    options = parser.parse_args()
    if unknown := set(options.names) - set(CONSTANTS):
        parser.error(f"no such constant: {', '.join(sorted(unknown))}")
    suite_of = {name: title for title, suite in SUITES.items() for name in suite.constants}
    for title in SUITES:
        if names := [name for name in options.names or CONSTANTS if suite_of.get(name, "mixed") == title]:
            study(title, names, options.first_seed, options.seeds)
