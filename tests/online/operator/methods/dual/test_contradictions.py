"""The certificate when EVs move and clients are wrong, against the exact optimum."""

import numpy as np
import pytest

from online.operator.coordinator import Coordinator
from online.operator.methods.dual.evidence import Evidence
from online.operator.session import Answers, Batch
from online.protocol.messages import NONE, WAIT
from sim.world.faults import has_fault
from tests import oracles, problems, small

INF = np.inf


def evidence_of(*answers, margin=0.0):
    """One EV, which chose station 0 of three at equal prices. Each answer is the prices and a choice."""
    one = np.zeros(1, int)
    known = np.ones(3, int), one, one, one, np.zeros((1, 3)), np.array([margin]), None
    spacing = 9 * (1 - np.eye(3))
    evidence = Evidence(Batch(0, *known, 1.0, spacing, None, 0.0, "largest", (0, 0), extra_cost_bound=spacing))
    for number, (price, station) in enumerate(answers, 1):
        evidence.add_prices(number, np.array(price[:3], float), np.array([len(price) > 3]), price[-1])
        evidence.add_answers(Answers(one, one + number, one + station))
    return evidence


@pytest.mark.parametrize(
    ("answers", "margin", "contradicted"),
    [
        pytest.param([((1, 0, 0), 1), ((0, 0, 0), 0)], 0.5, False, id="it follows the prices"),
        pytest.param([((0, 0, 0), 1)], 0, False, id="a tie"),
        pytest.param([((0, 1, 0), 1)], 0, True, id="it moves to a station that became dearer"),
        pytest.param([((1, 0, 0), 1)], 5, True, id="it leaves within its margin"),
        pytest.param([((0, INF, INF), NONE)], 0, True, id="it no longer reaches its choice"),
        pytest.param([((INF, 0, INF), NONE), ((5, 0, 0), 1)], 0, True, id="it names what it ruled out"),
        pytest.param([((0, INF, 0), 1)], 0, True, id="it names a closed station"),
        pytest.param([((0, 0, 0, 2), WAIT), ((0, 0, 0, 1), 0)], 0, True, id="it waits only while that is dear"),
        pytest.param([((INF, 0, -1), 1), ((-0.5, INF, 0), 2)], 0, True, id="a cycle of three, and none of two"),
    ],
)
def test_answers_that_no_travel_costs_explain_are_found(answers, margin, contradicted):
    assert evidence_of(*answers, margin=margin).contradicted.tolist() == [contradicted]


def test_only_the_newest_answer_of_such_an_ev_is_kept():
    evidence = evidence_of(((0, 1, 3), 1))
    assert evidence.ceiling[:2, :3].tolist() == [[0, INF, INF], [-1, 0, 2]]


def pinned_optimum(scenario, solved, pinned, monkeypatch):
    """The cost of the best schedule that leaves these EVs where they were sent, and of the one that was made."""
    travel, station = oracles.travel_costs(scenario), solved.decision.station
    travel[pinned] = np.where(np.arange(travel.shape[1]) == station[pinned, None], 0, INF)
    with monkeypatch.context() as patch:
        patch.setattr(oracles, "travel_costs", lambda _: travel)
        best = oracles.brute_force(scenario)
    return best, solved.generation_cost + travel[station >= 0, station[station >= 0]].sum()


@pytest.mark.parametrize("fault", ["move", "random_choice"])
@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 120), marks=pytest.mark.slow)])
def test_whatever_some_evs_answer_the_bound_is_null_or_true_of_the_rest(fault, seeds, monkeypatch):
    bounds = []
    for seed in seeds:
        scenario = problems.tiny(seed)
        solved = problems.solved(scenario, "dual", scheduler__max_rounds=1 + seed % 3, faults={fault: 0.4})
        bounds.append(bound := solved.decision.gap_bound)
        if bound is not None:
            pinned = has_fault(solved.scenario.config, np.arange(len(scenario.demand)), fault)
            best, cost = pinned_optimum(scenario, solved, pinned, monkeypatch)
            assert solved.counts.sum() == best.counts.sum(), seed
            assert bound >= cost - best.cost - 1e-6, seed
    assert 0 < bounds.count(None) < len(bounds) / 2


@pytest.mark.parametrize("seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 8))])
@pytest.mark.parametrize("case", ["i", "ii"])
def test_when_one_ev_in_twenty_moves_the_rest_are_scheduled_near_their_optimum(case, seed):
    """The EVs that move keep their batteries, and `benders` finds the best schedule for the others."""
    scenario = problems.paper(case, seed, faults__move=0.05)
    solved = problems.solved(scenario, "dual")
    moves, station = has_fault(scenario.config, np.arange(400), "move"), solved.decision.station
    assert (station >= 0).all()
    left = scenario.charged - np.bincount(station[moves], minlength=4)
    rest = problems.paper(case, seed, **{f"stations__{j}__charged": int(n) for j, n in enumerate(left, 1)})
    best = problems.solved(problems.with_evs(rest, scenario.demand.xy_km[~moves]), "benders")
    gap = solved.generation_cost + oracles.travel_costs(scenario)[~moves, station[~moves]].sum() - best.cost
    assert gap < 0.005 * best.travel_cost
    assert solved.decision.gap_bound is None or solved.decision.gap_bound >= gap - 1e-6


def test_a_margin_that_was_never_posted_changes_nothing():
    honest, lying = (
        problems.solved(problems.paper("ii"), "dual", faults__false_margin=share) for share in (0, 0.1)
    )
    assert lying.decision.station.tolist() == honest.decision.station.tolist()
    assert lying.decision.gap_bound == honest.decision.gap_bound
    assert lying.decision.gap_bound >= lying.cost - problems.solved(problems.paper("ii"), "benders").cost


def test_a_false_margin_that_gets_past_the_operator_cancels_no_other_regret(monkeypatch):
    monkeypatch.setattr(Coordinator, "_posted_margin", lambda *_: INF)
    solved = problems.solved(problems.paper("ii"), "dual", faults__false_margin=0.1)
    assert (solved.decision.gap_bound, solved.counts.sum()) == (None, 400)


def test_a_run_counts_the_intervals_whose_certificate_was_voided(tmp_path):
    out = small.run(tmp_path, [(0, 1, 0, 0.5)] * 8, faults__random_choice=1, time__intervals=1)
    assert (small.summary(out)["contradicted_intervals"], small.summary(out)["gap_bound"]) == (1, None)
