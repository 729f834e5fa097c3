"""Whole runs in the small town while a solver fails. No failure may look like a lack of room."""

import json
import os
import shutil

import pytest

from gridswap._cli.terminal import summary_lines
from online.operator.charging.planned.program import Program
from online.operator.methods import admm
from online.protocol.messages import Fit, Headroom, Verify
from online.utility.party import Utility
from sim import runs
from sim.audit import audit
from sim.records.log import LogReader
from sim.replay import replay
from sim.report.run_answers import voltage_collapsed
from sim.solve import solve
from tests import small
from tests.solvers import break_highs, fails, starve_clarabel

THREE = [(0, 1, 0, 0.5), (0, 2, 0, 0.5), (0, 9, 0, 0.5)]
BRIEF = {"time__intervals": 2, "fleet__patience_min": 20}


def audited(folder, trace=THREE, **settings):
    out = small.run(folder, trace, **BRIEF | settings)
    assert audit(out).violations == ()
    return small.summary(out)


@pytest.mark.parametrize(
    ("method", "answer"), [("dual", "interval"), ("benders", "interval"), ("benders", "at_once")]
)
def test_a_failure_of_highs_is_the_outcome(tmp_path, monkeypatch, method, answer):
    break_highs(monkeypatch)
    summary = audited(tmp_path, scheduler__method=method, scheduler__answer=answer, fleet__patience_min=2)
    assert (summary["unserved_by_reason"], summary["gap_bound"]) == ({"solver_failed": 3}, None)
    assert summary["first_failure"].startswith("interval 0: HiGHS failed on the master problem")
    assert summary["first_failure"] in dict(summary_lines(summary))["Solver"]


@pytest.mark.parametrize("charging", ["immediate", "planned"])
def test_a_failure_of_clarabel_is_neither_a_bad_feeder_nor_a_collapse(tmp_path, monkeypatch, charging):
    starve_clarabel(monkeypatch)
    summary = audited(tmp_path, scheduler__charging=charging, scheduler__horizon=2)
    assert summary["unserved_by_reason"] == {"solver_failed": 3}
    assert [summary[f"{name}_intervals"] for name in ("failed", "unchecked", "curtailed")] == [2, 2, 0]
    assert (summary["net_cost"], summary["voltage_violations"], voltage_collapsed(summary)) == (None, 0, False)
    assert dict(summary_lines(summary))["Grid"].startswith("unknown in 2 intervals")


def test_answering_at_once_a_battery_that_cannot_charge_for_a_failure_is_not_called_no_stock(tmp_path):
    town = {"stations__batteries": 1, "scheduler__answer": "at_once", "faults__solver_failure": 1}
    summary = audited(tmp_path, [(minute, 1, 0, 0.95) for minute in range(3)], **town)
    assert (summary["served"], summary["unserved_by_reason"]) == (2, {"solver_failed": 1})


def test_a_request_that_met_a_failure_is_served_once_the_solver_works(tmp_path):
    summary = audited(tmp_path, faults={"solver_failure": 1, "heal_min": 10})
    assert (summary["served"], summary["failed_intervals"]) == (3, 1)


def test_a_query_that_fails_twice_is_answered_the_third_time(tmp_path, monkeypatch):
    answer, asked = Utility.answer, []

    def flaky(utility, query):
        asked.append(query)
        return query.failed("not yet") if len(asked) % 3 else answer(utility, query)

    monkeypatch.setattr(Utility, "answer", flaky)
    summary = audited(tmp_path)
    assert (summary["served"], summary["first_failure"], summary["certified_share"]) == (3, None, 1)


def test_an_older_utilitys_empty_answer_is_not_taken_for_a_capacity_of_zero(tmp_path, monkeypatch):
    answer = Utility.answer
    monkeypatch.setattr(
        Utility,
        "answer",
        lambda self, query: Headroom(None, None) if isinstance(query, Fit) else answer(self, query),
    )
    result = solve(small.scenario(tmp_path, THREE, scheduler__method="relaxed")).result()
    assert (set(result["unserved"].values()), result["gap_bound"]) == ({"solver_failed"}, None)


def test_charging_goes_on_below_an_edge_at_which_the_solve_fails(tmp_path, monkeypatch):
    """Station b can draw 0.2375 MW."""
    answer = Utility.answer

    def hard_at_the_edge(utility, query):
        at_edge = isinstance(query, Verify) and 0.237 < query.load[1] < 0.238
        return query.failed("too near the edge") if at_edge else answer(utility, query)

    monkeypatch.setattr(Utility, "answer", hard_at_the_edge)
    summary = audited(tmp_path, [], stations__b__batteries=40, stations__b__charged=0)
    assert summary["first_failure"] == "interval 0: at the utility, too near the edge"
    assert 0.23 < small.column(tmp_path / "out", "stations", "load_mw", float)[1] < 0.237


@pytest.mark.parametrize(
    ("owner", "name", "settings"),
    [
        (Program, "solve", {"scheduler__charging": "planned", "scheduler__horizon": 2}),
        (admm._ShareUpdate, "_attempt", {"scheduler__method": "admm"}),
    ],
    ids=["the plan", "admm"],
)
def test_a_failure_that_can_be_worked_round_is_still_reported(tmp_path, monkeypatch, owner, name, settings):
    monkeypatch.setattr(owner, name, fails)
    summary = audited(tmp_path, **settings)
    assert summary["served"] == 3
    assert "the test's solver failed" in summary["first_failure"]


@pytest.mark.slow
@pytest.mark.parametrize("answer", ["interval", "at_once"])
def test_injected_failures_replay_and_resume_exactly(tmp_path, answer):
    town = {"demand__per_hour": 20, "time__intervals": 5, "scheduler__answer": answer, "scheduler__horizon": 3}
    out = small.run(tmp_path, faults__solver_failure=0.5, scheduler__charging="planned", **town)
    assert small.summary(out)["failed_intervals"] > 0 < small.summary(out)["served"]
    assert replay(out, tmp_path / "again").divergence is None

    log = shutil.copytree(out, tmp_path / "cut") / "events.jsonl"
    os.truncate(log, log.stat().st_size * 3 // 4)
    runs.resume(log.parent)
    assert list(LogReader(log.parent)) == list(LogReader(out))


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        ({"failure": None}, "no failure is recorded"),
        ({"reason": ["grid_limit"] * 3}, "grid_limit, though a solve failed"),
    ],
)
def test_the_audit_holds_a_reason_to_the_recorded_failure(tmp_path, change, finding):
    out = small.run(tmp_path, THREE, faults__solver_failure=1, **BRIEF)
    small.edit_log(out, "decision", lambda event: event.update(change))
    assert any(finding in str(violation) for violation in audit(out).violations)


@pytest.mark.parametrize("change", [{"failed_intervals": 0}, {"unchecked_intervals": 1}, {"first_failure": None}])
def test_the_audit_recounts_the_failures(tmp_path, change):
    out = small.run(tmp_path, THREE, faults__solver_failure=1, **BRIEF)
    (out / "summary.json").write_text(json.dumps(small.summary(out) | change))
    (violation,) = audit(out).violations
    assert next(iter(change)) in str(violation)
