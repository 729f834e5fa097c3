from dataclasses import fields

import numpy as np
import pytest

from online.operator.assignment.master import Master
from online.protocol.messages import Balance
from online.utility.party import Utility
from tests import oracles, problems


@pytest.mark.parametrize("case", ["i", "ii"])
@pytest.mark.parametrize(
    ("method", "rounds", "most"), [("relaxed", 1, 5e-4), ("admm", 30, 5e-4), ("subgradient", 100, 0.01)]
)
def test_excess_on_the_papers_cases(case, method, rounds, most):
    scenario = problems.paper(case, 22)
    best, solved = oracles.relaxation(scenario), problems.solved(scenario, method, scheduler__max_rounds=rounds)
    assert solved.counts.sum() == 400
    assert -1e-5 <= (solved.cost - best.cost) / best.travel_cost <= most


@pytest.mark.parametrize("method", ["relaxed", "admm", "subgradient"])
@pytest.mark.parametrize("rounding", ["largest", "random"])
@pytest.mark.parametrize("seed", [0, 4, 7, 12])
def test_rounding_is_repaired_to_fit_stock_range_and_grid(method, rounding, seed):
    scenario = problems.tiny(seed)
    solved = problems.solved(scenario, method, scheduler__rounding=rounding, scheduler__max_rounds=12)
    sent = np.flatnonzero(solved.decision.station >= 0)
    assert solved.decision.refusal is None
    assert (solved.counts <= scenario.charged).all()
    assert np.isfinite(oracles.travel_costs(scenario)[sent, solved.decision.station[sent]]).all()
    assert not solved.dispatch.breaches
    if method != "subgradient":  # which has no closing rounds, and so knows of fewer stations
        assert len(sent) == oracles.brute_force(scenario).counts.sum()


@pytest.mark.parametrize(
    ("method", "allowed"), [("subgradient", {"price"}), ("admm", {"price", "anchor", "stiffness", "total"})]
)
def test_the_iterations_tell_the_utility_only_what_the_paper_allows(method, allowed, monkeypatch):
    told, answer = set(), Utility.answer

    def listening(self, query):
        if isinstance(query, Balance):
            told.update(field.name for field in fields(query) if getattr(query, field.name) is not None)
        return answer(self, query)

    monkeypatch.setattr(Utility, "answer", listening)
    problems.solved(problems.paper("ii", demand__count=40), method, scheduler__max_rounds=5)
    assert told == allowed | {"time_s"}


@pytest.mark.parametrize("scenario", [problems.paper("ii"), problems.weak_feeder(4)], ids=["ample", "full feeder"])
@pytest.mark.slow
def test_a_round_of_benders_is_one_proposal_of_its_master_problem(scenario, monkeypatch):
    proposals, solve = [], Master.solve

    def recording(self, **how):
        proposals.append(solve(self, **how))
        return proposals[-1]

    monkeypatch.setattr(Master, "solve", recording)
    rounds = problems.solved(scenario, "benders").decision.rounds
    assert rounds == sum(station is not None for station in proposals) >= 2


def test_nearest_reports_what_it_breaks():
    crowded = problems.solved(problems.paper("i"), "nearest")
    assert crowded.decision.station.tolist() == oracles.travel_costs(crowded.scenario).argmin(axis=1).tolist()
    assert "below its limit of 0.95" in crowded.dispatch.breaches[0].text
    short = problems.solved(problems.paper("ii"), "nearest")
    assert short.counts.tolist() == np.minimum(crowded.counts, [200, 40, 100, 100]).tolist()
    assert set(short.result()["unserved"].values()) == {"turned_away"}
