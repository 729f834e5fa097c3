import numpy as np
import pytest

from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from tests import oracles, problems

LOSSY = {"network__loss": 0.3, "network__late": 0.11, "network__duplicate": 0.1}


def excess(scenario, solved):
    best = oracles.relaxation(scenario)
    return (solved.cost - best.cost) / best.travel_cost


@pytest.mark.parametrize("case", ["i", "ii"])
@pytest.mark.parametrize(("network", "most"), [({}, 0.001), (LOSSY, 0.005)])
def test_the_papers_cases(case, network, most):
    scenario = problems.paper(case, 21)
    solved = problems.solved(scenario, "dual", **network)
    assert solved.counts.sum() == 400
    assert excess(scenario, solved) <= most


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        *((kind, seed) for kind in (problems.depots, problems.short_range, problems.nine) for seed in (20, 21)),
        (problems.short_range_and_stock, 20),
        (problems.short_range_and_feeder, 20),
        *((problems.depots_and_tight_stock, seed) for seed in (1, 11)),
        (problems.few_batteries, 20),
        *((problems.rescaled, seed) for seed in range(24, 30)),
        pytest.param(problems.hundred, 21, marks=pytest.mark.slow),
    ],
)
def test_hard_cases_serve_as_many_as_the_optimum_at_nearly_its_cost(kind, seed):
    scenario = kind(seed)
    best, solved = (problems.solved(scenario, method) for method in ("benders", "dual"))
    assert solved.counts.sum() == best.counts.sum()
    assert solved.cost - best.cost <= 0.01 * best.travel_cost


def test_every_battery_is_used_when_there_are_too_few():
    scenario = problems.few_batteries(3)
    assert problems.solved(scenario, "dual", **LOSSY).counts.tolist() == scenario.charged.tolist()


def test_a_feeder_that_cannot_carry_everyone_is_filled():
    scenario = problems.weak_feeder(4)
    load_mw = oracles.cp.Variable(4, nonneg=True)
    limits = oracles.opf_problem(scenario, load_mw).constraints
    most = oracles.cp.Problem(oracles.cp.Maximize(load_mw.sum()), limits).solve(oracles.cp.CLARABEL) / 0.01
    solved = problems.solved(scenario, "dual")
    assert 0.98 * most <= solved.counts.sum() <= most < 700
    assert not solved.dispatch.breaches
    assert set(solved.result()["unserved"].values()) == {"grid_limit"}


def test_it_stops_early_on_the_certificate_and_no_sooner():
    scenario = problems.paper("ii", 5, network__loss=0.3)
    loose, tight = (problems.solved(scenario, "dual", scheduler__gap_m=gap_m).decision for gap_m in (50, 0.5))
    assert loose.rounds < tight.rounds < 30
    assert loose.gap_bound <= 400 * 0.02 * 0.050
    assert tight.gap_bound <= 400 * 0.02 * 0.0005


def test_with_no_reply_at_all_evs_go_only_where_their_requests_asked():
    scenario = problems.paper("ii", 5)
    station = problems.solved(scenario, "dual", network__loss=1).decision.station
    nearest = oracles.travel_costs(scenario).argmin(axis=1)
    assert (station[station >= 0] == nearest[station >= 0]).all()
    assert (station >= 0).sum() == np.minimum(np.bincount(nearest), scenario.charged).sum()


def test_the_synchronous_variant_repeats_its_prices_until_all_have_answered():
    scenario = problems.paper("i", 5, network__loss=0.3)
    waiting, hasty = (problems.solved(scenario, method).decision for method in ("dual-sync", "dual"))
    assert len(waiting.notes) <= 5 < len(hasty.notes)
    assert waiting.rounds > hasty.rounds


def test_a_fleet_too_large_to_model_whole_is_sampled():
    scenario = problems.city(4000, 8, seed=5, load_mw=1, network__loss=0.3)
    solved = problems.solved(scenario, "dual")
    assert solved.counts.sum() == 4000
    assert excess(scenario, solved) <= min(0.0025, solved.decision.gap_bound / solved.travel_cost + 1e-5)


def test_a_warm_start_saves_rounds(tmp_path):
    rounds = {}
    for warm in (False, True):
        settings = {
            "time.intervals": 14,
            "time.start": "2026-01-05T10:00:00",
            "scheduler.warm_start": warm,
            "seed": 9,
        }
        rounds[warm] = runs.run(load(Source.read("day").override(settings)), tmp_path / str(warm))["mean_rounds"]
    assert rounds[True] < 2 / 3 * rounds[False]
