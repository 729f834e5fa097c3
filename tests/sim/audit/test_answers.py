"""The auditor on edited logs of runs that answer at once, and on the default hold."""

import json
import shutil

import pytest

from online.errors import InputError
from sim.audit import audit
from tests import small

TRACE = [("first", 1, 1, 0, 0.9), ("second", 10, 9, 0, 0.9), ("third", 10.5, 1, 0, 0.9), ("last", 400, 2, 0, 0.9)]
HEADER = "request,time_min,x_km,y_km,soc"


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    folder = tmp_path_factory.mktemp("record")
    return small.run(folder, TRACE, header=HEADER, scheduler__answer="at_once", fleet__time_cost_per_h=20)


@pytest.fixture
def out(record, tmp_path):
    return shutil.copytree(record, tmp_path / "out")


def edit_events(out, change):
    events = [json.loads(line) for line in (out / "events.jsonl").read_text().splitlines()]
    change(events)
    (out / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))


def found(out):
    return [f"{violation.check}: {violation.text}" for violation in audit(out).violations]


def test_a_sound_run_with_an_idle_stretch_is_clean(record):
    result = audit(record)
    assert '"idle"' in (record / "events.jsonl").read_text()
    assert (result.violations, result.notes, result.commits) == ((), (), 4)


@pytest.mark.parametrize(
    ("event", "change", "words"),
    [
        ("start", {"answer": "interval"}, "records: the log and the inputs differ in the way of answering"),
        ("start", {"time_cost_per_h": 0}, "records: the log and the inputs differ in the time cost"),
        ("answer", {"interval": 1}, "deadline: it has an answer that is not between"),
        ("answer", {"opened_s": 30}, "deadline: an answer uses a report of 30.000 s, which is out of order"),
        ("answer", {"opened_s": 700}, "deadline: an answer uses a report of 700.000 s, which is out of order"),
        ("answer", {"committed_s": 30}, "deadline: an answer at 30.000 s follows a later commit"),
        ("answer", {"committed_s": 599}, "patience: it is committed -1.0 s after it was made"),
        ("answer", {"committed_s": 950}, "deadline: an answer commits"),
        ("answer", {"deadline_s": 900}, "deadline: an answer is given more than the 60 s"),
        ("answer", {"rounds": 31}, "deadline: it takes 31 rounds"),
        ("answer", {"available": [4, 6]}, "overbooking: the operator counts 6 free batteries"),
        ("answer", {"full": [5, 5]}, "batteries: it reports 5 full batteries"),
        ("answer", {"arrived": []}, "reservation: it came at"),
        ("answer", {"request": [0]}, "double_commit: it is committed after its journey has ended"),
        ("answer", {"reason": ["no_stock"]}, "outcome: its reason, no_stock, contradicts the decision"),
        ("decision", {"opened_s": 620}, "deadline: it opens before the last answer"),
        ("decision", {"request": [3], "station": [-1], "reason": ["no_stock"]}, "records: its opening decides"),
    ],
)
def test_an_edit_is_named(out, event, change, words):
    small.edit_log(out, event, lambda values: values.update(change), 0 if event == "start" else 1)
    assert any(text.startswith(words) for text in found(out)), found(out)


def test_an_ev_that_is_reported_before_it_came_is_caught(out):
    small.edit_log(out, "answer", lambda answer: answer.update(arrived=[1]), 2)
    small.edit_log(out, "decision", lambda decision: decision["arrived"].remove(1), 1)
    assert any(text.startswith("reservation: it came at") and text.endswith("has it") for text in found(out))


def test_a_commit_to_an_ev_that_was_turned_away_is_caught(out):
    def dismiss(events):
        at = next(i for i, event in enumerate(events) if event["event"] == "answer")
        events.insert(at, events[at] | {"station": [-1], "reason": ["turned_away"], "named": []})

    edit_events(out, dismiss)
    assert "double_commit: it is committed after its journey has ended" in found(out)


def test_an_answer_in_a_run_that_waits_for_openings_is_caught(out):
    scenario = out / "inputs/scenario.toml"
    scenario.write_text(scenario.read_text().replace('"at_once"', '"interval"'))
    assert "records: it has an answer, though requests wait for the opening" in found(out)


def test_the_counts_of_a_silent_station_are_not_held_against_a_live_run(out):
    unheard = {"full": [0, 5], "in_service": [False, True], "available": [0, 5], "arrived": []}
    small.edit_log(out, "start", lambda start: start.update(live={}))
    small.edit_log(out, "answer", lambda answer: answer.update(unheard), 1)
    small.edit_log(out, "answer", lambda answer: answer.update(arrived=[0]), 2)
    assert set(audit(out).counts) == {"batteries", "records", "overbooking"}
    small.edit_log(out, "answer", lambda answer: answer.update(silent=[0]), 1)
    assert found(out) == []


@pytest.mark.parametrize("value", [None, "text", [[]], -1, [7, 7, 7]])
def test_a_damaged_answer_is_a_violation_or_is_refused_by_line(out, value):
    log = (out / "events.jsonl").read_bytes()
    for field in ("station", "available", "opened_s", "committed_s", "deadline_s", "full", "interval"):
        small.edit_log(out, "answer", lambda answer, change={field: value}: answer.update(change))
        try:
            verdict = audit(out).counts
        except InputError as error:
            verdict = "damaged" in str(error)
        assert verdict, field
        (out / "events.jsonl").write_bytes(log)


@pytest.mark.parametrize(("speed_kmh", "hold_min"), [(30, 75), (9, 90), (7, 105)])
def test_the_default_hold_is_checked_from_release_0_2_0(tmp_path, speed_kmh, hold_min):
    out = small.run(tmp_path, [(0, 0.1, 0, 0.9)], fleet__speed_kmh=speed_kmh, time__intervals=1)
    assert found(out) == []
    longer_s = 60 * (hold_min + 15)
    small.edit_log(out, "decision", lambda decision: decision.update(expires_s=decision["expires_s"] + 900))
    assert found(out) == [f"reservation: its batteries are held for {longer_s}.000 s, which is not hold_min"]
    small.edit_log(out, "start", lambda start: start.update(version="0.1.0"))
    assert found(out) == []
