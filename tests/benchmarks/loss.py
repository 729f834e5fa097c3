"""The loss study. It rewrites the tables in docs/loss.md and draws docs/images/loss.png.

python -m tests.benchmarks.loss              # about four CPU-minutes
python -m tests.benchmarks.loss --seeds 2    # a quick look, which only prints
"""

import argparse
import re
import tempfile
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from statistics import fmean, median
from unittest.mock import patch

import numpy as np
from matplotlib.figure import Figure

import gridswap
from online.operator.methods import plugged, subgradient
from online.operator.methods.dual.method import Dual
from online.protocol.codec import plain
from sim.records.events import decision_event
from sim.solve import solve
from sim.studies import shortfall
from sim.studies.excess import measure
from tests.problems import paper

DOCS = Path(__file__).parents[2] / "docs"
SEEDS = 20
LOSSES = (0, 0.1, 0.3, 0.5, 0.7, 0.9)
STEP_FACTORS = (0.5, 1, 2, 4)
MEDIAN_LIMIT, WORST_LIMIT = 2e-4, 5e-3
BUDGETS = {0: (12, 5), 0.3: (20, 8), 0.5: (30, 12)}
"""For each loss, the rounds of the target and of the long-term aim."""
LATE = {"network__late": 0.18, "network__late_ms": 1200}

_optima = {}


@dataclass
class Sample:
    """A method's results on the paper's cases (i) and (ii), with each seed."""

    excess: list[float]
    rounds: list[int]
    served: list[float]

    @property
    def meets_target(self):
        return median(self.excess) <= MEDIAN_LIMIT and max(self.excess) <= WORST_LIMIT and min(self.served) == 1

    @property
    def service(self):
        return fmean(self.served)


def marked(figures, services, formatter):
    """Format figures of which less is better, and mark each that reads better than one of a greater service."""
    texts = list(map(formatter, figures))
    shown = [float(text.strip("< %")) for text in texts]
    return list(map(shortfall.marked, texts, shortfall.flattered("excess", shown, services)))


def cells(samples):
    """Return the median and worst excess, the rounds and the service of each of the samples that are compared."""
    services = [found.service for found in samples]
    return zip(
        marked([median(found.excess) for found in samples], services, percent),
        marked([max(found.excess) for found in samples], services, percent),
        marked([fmean(found.rounds) for found in samples], services, "{:.1f}".format),
        ["all" if service == 1 else f"{np.floor(1e4 * service) / 100:.2f}%" for service in services],
        strict=True,
    )


def excess_of(solved, problem):
    """The optimum depends only on the problem and on who is served, so it is solved once for each."""
    key = problem, (solved.decision.station >= 0).tobytes()
    if key not in _optima:
        stock = {"full": solved.scenario.charged, "in_service": np.ones(len(solved.scenario.stations), bool)}
        event = plain({"event": "decision", **decision_event(solved.decision), **stock})
        (found,) = measure(solved.scenario, [event])
        _optima[key] = solved.cost - found.cost, found.travel_cost
    optimum, travel_cost = _optima[key]
    return max(solved.cost - optimum, 0) / travel_cost


def sample(seeds, method, loss, rounds, **settings):
    found = Sample([], [], [])
    settings |= {"scheduler__method": method, "network__loss": loss, "scheduler__max_rounds": rounds}
    for problem in ((case, seed) for case in ("i", "ii") for seed in range(1, seeds + 1)):
        solved = solve(paper(*problem, **settings))
        found.excess.append(excess_of(solved, problem))
        found.rounds.append(solved.decision.rounds)
        found.served.append(solved.counts.sum() / len(solved.scenario.demand))
    return found


def sample_with_late_replies(seeds):
    """Return a sample, and the share of the replies that answered prices two or more rounds old."""
    ages = []

    class Watched(Dual):
        async def schedule(self, session):
            broadcast = session.broadcast

            async def watched(*args, **kwargs):
                answers = await broadcast(*args, **kwargs)
                ages.extend(session.rounds - answers.round)
                return answers

            with patch.object(session, "broadcast", watched):
                return await super().schedule(session)

    with plugged({"dual": Watched}):
        return sample(seeds, "dual", 0.3, 30, **LATE), fmean(age >= 2 for age in ages)


def targets(seeds):
    found, late_share = sample_with_late_replies(seeds)
    assert late_share >= 0.2, f"only {late_share:.1%} of the replies were two or more rounds late"
    runs = [
        (f"{loss:.0%} loss", f"{rounds} ({kind})", sample(seeds, "dual", loss, rounds))
        for loss, budgets in BUDGETS.items()
        for kind, rounds in zip(("target", "aim"), budgets, strict=True)
    ]
    runs.append((f"30% loss, {late_share:.0%} of replies late", "30 (target)", found))
    rows = [
        (network, limit, *figures, "yes" if found.meets_target else "no")
        for (network, limit, found), figures in zip(runs, cells([run[-1] for run in runs]), strict=True)
    ]
    return table(("Network", "Round limit", "Median excess", "Worst excess", "Rounds used", "Served", "Met"), rows)


def best_subgradient(seeds, loss):
    """Return the sample that serves most, at the least median excess, and the factor on its first step."""
    samples = []
    for factor in STEP_FACTORS:
        with patch.object(subgradient, "_FIRST_STEP", factor * subgradient._FIRST_STEP):
            samples.append((sample(seeds, "subgradient", loss, 30), factor))
    return min(samples, key=lambda each: (-each[0].service, median(each[0].excess)))


def methods(seeds):
    samples, rows = {"dual": [], "dual-sync": [], "subgradient": []}, []
    for loss in LOSSES:
        best, factor = best_subgradient(seeds, loss)
        for name, found in samples.items():
            found.append(best if name == "subgradient" else sample(seeds, name, loss, 30))
        names = "`dual`", "`dual-sync`", f"`subgradient`, step x {factor}"
        figures = cells([found[-1] for found in samples.values()])
        rows += [(f"{loss:.0%}", name, *each) for name, each in zip(names, figures, strict=True)]
    return table(("Loss", "Method", "Median excess", "Worst excess", "Rounds used", "Served"), rows), samples


def starts(seeds):
    vary = {"scheduler.gap_m": [0.5, 2, 5], "scheduler.warm_start": [False, True]}
    with tempfile.TemporaryDirectory() as folder:
        runs = gridswap.sweep("day", folder, vary=vary, seeds=seeds, jobs=1, report=False).table()
    means = runs.groupby(list(vary))[["mean_rounds", "certified_excess", "excess", "service_rate"]].mean()
    rows = []
    for gap_m, both in means.groupby(level=0):
        services, (cold, warm) = both.service_rate.round(3).tolist(), both.mean_rounds
        rows += zip(
            [f"{gap_m:g} m"] * 2,
            ("cold", "warm"),
            marked(both.mean_rounds, services, "{:.1f}".format),
            ("", f"{1 - warm / cold:.0%}"),
            marked(both.certified_excess, services, percent),
            marked(both.excess, services, percent),
            map("{:.1%}".format, services),
            strict=True,
        )
    return table(("Stops at", "Start", "Rounds used", "Rounds saved", "Certified gap", "Excess", "Served"), rows)


def draw(samples, path):
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    panels = dict(zip(("excess", "rounds", "served"), figure.subplots(1, 3), strict=True))
    styles = (("#0072B2", "o-"), ("#D55E00", "s--"), ("#009E73", "^-."))
    for (name, found), (colour, style) in zip(samples.items(), styles, strict=True):
        for field, axes in panels.items():
            values = (1 if field == "rounds" else 100) * np.array([getattr(each, field) for each in found])
            low, middle, high = np.quantile(values, [0.1, 0.5, 0.9], axis=1)
            axes.plot(100 * np.array(LOSSES), middle, style, color=colour, label=name, markerfacecolor="none")
            axes.fill_between(100 * np.array(LOSSES), low, high, color=colour, alpha=0.15, linewidth=0)
    for loss, compared in zip(LOSSES, zip(*samples.values(), strict=True), strict=True):
        for field in ("excess", "rounds"):
            middles = [(1 if field == "rounds" else 100) * median(getattr(each, field)) for each in compared]
            short = shortfall.flattered("excess", middles, [each.service for each in compared])
            for middle, (colour, _) in compress(zip(middles, styles, strict=True), short):
                panels[field].plot(100 * loss, middle, "o", markersize=13, color=colour, markerfacecolor="none")
    figure.supxlabel(f"A large ring marks a method that {shortfall.MEANING}.", fontsize="small")
    panels["excess"].set_yscale("symlog", linthresh=1e-3, linscale=0.5)
    labels = ("Excess (% of the optimum's travel cost)", "Rounds used, of 30", "Served (% of requests)")
    for axes, label in zip(panels.values(), labels, strict=True):
        axes.set(xlabel="Loss in each direction (%)", ylabel=label, xticks=100 * np.array(LOSSES))
        axes.set_ylim(bottom=None if axes is panels["served"] else 0)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", color="0.9")
    figure.legend(
        *panels["rounds"].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
    )
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=130)


def percent(share):
    return "< 0.001%" if share < 1e-5 else f"{float(f'{100 * share:.2g}'):g}%"


def table(header, rows):
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=SEEDS, help="of each case; only the default writes the page")
    seeds = parser.parse_args().seeds
    tables = {"targets": targets(seeds)}
    print(tables["targets"], flush=True)
    tables["methods"], samples = methods(max(seeds // 4, 1))
    print(tables["methods"], flush=True)
    tables["starts"] = starts(max(seeds // 10, 1))
    print(tables["starts"])
    if seeds == SEEDS:
        page = (DOCS / "loss.md").read_text(encoding="utf-8")
        for name, text in tables.items():
            page, found = re.subn(rf"(<!-- table: {name} -->\n\n)(\|.*\n)*", rf"\g<1>{text}", page)
            assert found == 1, f"docs/loss.md has no place for the table of {name}"
        (DOCS / "loss.md").write_text(page, encoding="utf-8")
        draw(samples, DOCS / "images" / "loss.png")


if __name__ == "__main__":
    main()
