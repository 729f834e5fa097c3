"""The certificate is never below the true gap, whatever is lost or late, and however early the method stops."""

import numpy as np
import pytest

from online.arrays import count_by_station
from online.operator.assignment.benders_loop import benders_loop
from online.operator.assignment.master import Options
from online.operator.methods.dual import certificate
from online.operator.methods.dual.method import Dual
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs, simulation
from tests import oracles, problems


@pytest.mark.parametrize("small", [0, certificate.SMALL_BATCH], ids=["by prices", "by worst case"])
def test_it_is_never_below_the_true_gap(small, monkeypatch):
    monkeypatch.setattr(certificate, "SMALL_BATCH", small)
    seen, rng = [], np.random.default_rng(small)
    for seed in range(100, 170):
        scenario = problems.tiny(seed)
        faults = {"network__loss": float(rng.choice([0.3, 0.8])), "network__late": float(rng.choice([0, 0.5]))}
        solved = problems.solved(scenario, "dual", scheduler__max_rounds=int(rng.integers(0, 5)), **faults)
        best, bound = oracles.brute_force(scenario), solved.decision.gap_bound
        if solved.counts.sum() < best.counts.sum():
            assert bound is None, seed
        if bound is not None:
            assert bound >= solved.cost - best.cost - 1e-6, seed
            seen.append(solved.cost - best.cost)
    assert len(seen) >= 20
    assert max(seen) > 1e-3, "every schedule was optimal, so any bound would have passed"


@pytest.mark.parametrize(("case", "rounds"), [("i", 1), ("i", 6), ("ii", 10)])
def test_it_holds_on_the_papers_cases_when_cut_short(case, rounds):
    scenario = problems.paper(case, 8, network__loss=0.4, network__late=0.2)
    solved = problems.solved(scenario, "dual", scheduler__max_rounds=rounds)
    if solved.counts.sum() < 400:
        assert solved.decision.gap_bound is None
    else:
        assert solved.decision.gap_bound >= solved.cost - problems.solved(scenario, "benders").cost > 0


def test_a_negative_price_cannot_be_certified():
    solved = problems.solved(problems.paper("i", demand__count=30, grid__price_scale=-1), "dual")
    assert solved.counts.sum() == 30
    assert solved.decision.gap_bound is None


class Checked:
    """Runs `dual`, which looks at no travel cost, and then uses them to find how far from the best it was."""

    sees_positions = True

    def __init__(self):
        self.gaps = []

    async def schedule(self, session):
        batch, supply = session.batch, session.supply
        schedule = await Dual().schedule(session)
        options = Options.from_matrix(batch.travel_cost, batch.priority)
        cost = (
            options.cost_of(schedule.station) + (await supply.verify(count_by_station(schedule.station, 4))).cost
        )
        best = await benders_loop(supply, options, tolerance=1e-7, exact=True)
        if schedule.gap_bound is not None:
            self.gaps.append((cost - best.cost, schedule.gap_bound, batch.margin.any()))
        return schedule


def test_it_holds_after_a_warm_start_through_an_evening_peak(tmp_path, monkeypatch):
    monkeypatch.setattr(simulation, "load_method", lambda _: checked)
    checked = Checked()
    settings = {
        "time.start": "2026-01-05T15:30:00",
        "time.intervals": 14,
        "scheduler.max_rounds": 2,
        "network.loss": 0.5,
    }
    runs.run(load(Source.read("day").override(settings)), tmp_path)
    assert all(bound >= true - 1e-6 for true, bound, _ in checked.gaps)
    assert any(true > 1e-4 and warm for true, _, warm in checked.gaps)
