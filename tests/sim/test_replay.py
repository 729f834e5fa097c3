import shutil

import numpy as np
import pytest

from online.errors import InputError
from online.operator.methods.dual.method import Dual
from online.operator.methods.subgradient import Subgradient
from sim import runs
from sim.records.log import LogReader
from sim.records.release import this_release
from sim.records.tables import write_tables
from sim.records.tape import pack, unpack
from sim.replay import replay
from sim.world.channel import LOST, Delivery
from tests import small
from tests.small import column, edit_log


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return small.run(tmp_path_factory.mktemp("original"), **small.ROUGH)


@pytest.fixture
def record(original, tmp_path):
    return shutil.copytree(original, tmp_path / "moved")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "again"


def test_a_replay_and_its_own_replay_give_the_same_bytes(record, out, tmp_path):
    assert replay(record, out).divergence is None
    assert replay(out, tmp_path / "third").divergence is None
    assert small.results(record) == small.results(out) == small.results(tmp_path / "third")


def test_the_deliveries_come_from_the_record_and_not_from_the_scenario(tmp_path, out):
    def odd_ones_lost(kind, interval, number, request, sent_s):
        return Delivery(np.where(request % 2, LOST, 10), request[:0])

    runs.run(small.scenario(tmp_path, [(0, 1, 0, 0.5)] * 4), tmp_path / "run", channel=odd_ones_lost)
    assert replay(tmp_path / "run", out).divergence is None
    assert column(out, "requests", "outcome") == ["served", "request_lost"] * 2


def test_the_requests_come_from_the_record_and_not_from_the_trace(tmp_path, out):
    record = small.run(tmp_path, [(0, 1, 0, 0.5), (1, "", "", 0.5), (600, 9, 0, 0.5)])
    (record / "inputs/trace/trace.csv").write_text("time_min,x_km,y_km\n")
    assert replay(record, out).divergence is None
    assert small.results(out) == small.results(record)
    assert (out / "skipped.csv").read_bytes() == (record / "skipped.csv").read_bytes()


def send_elsewhere(decision):
    decision["station"][1] = 1 - max(decision["station"][1], 0)


def lose_everything(messages):
    messages["delays_ms"] = pack(np.full_like(unpack(messages["delays_ms"]), LOST))


@pytest.mark.parametrize(
    ("name", "change", "named"),
    [
        ("decision", send_elsewhere, "interval 2, decision.station[1]: "),
        ("interval", lambda event: event.update(generation_cost=1.5), "interval 2, interval.generation_cost: "),
        ("messages", lose_everything, "interval 2: sent "),
        ("messages", lambda event: event.update(delays_ms="?"), "interval 2: sent "),
        ("messages", lambda event: event.pop("batches"), "interval 2: sent "),
    ],
)
def test_the_first_divergence_is_named(record, out, name, change, named):
    edit_log(record, "interval", lambda event: event.update(stored_kwh=0.0), which=4)
    edit_log(record, name, change, which=2)
    done = replay(record, out)
    assert done.divergence.startswith(named)
    assert done.summary["complete"]


def test_edited_inputs_are_a_divergence(record, out):
    stored = record / "inputs/scenario.toml"
    stored.write_text(stored.read_text().replace("batteries = 12", "batteries = 13"))
    assert "start.stations.batteries[0]: 13, but the record has 12" in replay(record, out).divergence


@pytest.mark.parametrize(
    "change", [lambda e: e.pop("soc"), lambda e: e["x_km"].pop(), lambda e: e.update(time_s="noon")]
)
def test_damaged_requests_are_refused_by_line(record, out, change):
    edit_log(record, "requests", change)
    line = [event["event"] for event in LogReader(record)].index("requests") + 1
    with pytest.raises(InputError, match=f"damaged at or before line {line};"):
        replay(record, out)
    assert not out.exists()


def test_a_run_that_was_cut_short_replays_as_far_as_it_got(tmp_path, out):
    record = small.run(tmp_path, [(0, 1, 0, 0.95), (200, 9, 0, 0.95), (400, 5, 60, 0.95)])
    whole, log = small.results(record), (record / "events.jsonl").read_bytes()
    (record / "events.jsonl").write_bytes(log[: log.rindex(b'{"event":"requests"') + 9])
    write_tables(record)
    done = replay(record, out)
    assert done.divergence is None
    assert "cut short, and left out" in done.warnings[0]
    assert small.results(out) == small.results(record) != whole


def test_a_what_if_is_a_run_of_the_changed_scenario(record, out, tmp_path):
    assert replay(record, out, {"scheduler.method": "nearest", "stations.batteries": 4}).what_if
    direct = small.run(tmp_path, **small.ROUGH | {"scheduler__method": "nearest", "stations__batteries": 4})
    assert small.results(out) == small.results(direct) != small.results(record)


def test_a_what_if_with_other_intervals_lasts_as_long(record, out):
    assert replay(record, out, {"time.interval_min": 10}).summary["intervals"] == 9
    assert column(out, "requests", "time") == column(record, "requests", "time")


def test_a_what_if_with_another_seed_keeps_its_requests_even_if_it_is_resumed(record, out):
    replay(record, out, {"seed": 7})
    whole = small.results(out)
    assert column(out, "requests", "time") == column(record, "requests", "time")
    assert whole["requests.csv"] != small.results(record)["requests.csv"]
    (out / "events.jsonl").write_text("")
    runs.resume(out)
    assert small.results(out) == whole


def test_requests_stay_where_they_are_when_a_station_moves(tmp_path, out):
    stations = [{"id": "a", "bus": 2, "lat": 48.0, "lon": 11.0}, {"id": "b", "bus": 3, "lat": 48.1, "lon": 11.1}]
    record = small.run(tmp_path, [(0, 48.01, 11.0)], header="time_min,lat,lon", stations=stations)
    replay(record, out, {"stations.b.lat": 48.5})
    assert column(out, "requests", "distance_km", float) == pytest.approx([1.112], abs=1e-3)  # 0.01 degrees north
    with pytest.raises(InputError, match="the recorded requests have lat and lon"):
        replay(record, out, {"stations.x_km": 0, "stations.y_km": 0}, force=True)


def test_a_replay_changes_neither_its_requests_nor_its_source(record, out):
    with pytest.raises(InputError, match="keeps the recorded requests"):
        replay(record, out, {"demand.per_hour": 5})
    with pytest.raises(InputError, match="cannot replace the run that it reads"):
        replay(record, record / ".." / record.name, force=True)


def test_other_message_counts_are_a_divergence(record, out):
    edit_log(record, "messages", lambda event: event["counts"].pop("lost"), which=2)
    assert replay(record, out).divergence.startswith("interval 2, messages.counts.lost: ")


@pytest.fixture
def changed_method(monkeypatch):
    """As a later release's might, it sends other messages and makes other choices."""
    monkeypatch.setattr(Dual, "schedule", Subgradient.schedule)


def test_an_earlier_release_is_followed_where_the_method_has_changed(record, out, tmp_path, changed_method):
    edit_log(record, "start", lambda event: event.update(version="0.1.9"))
    done = replay(record, out)
    assert (done.divergence, done.followed_from[:10]) == (None, "interval 1")
    assert ["follows the record" in text for text in done.warnings] == [True]
    assert replay(out, tmp_path / "third").followed_from == done.followed_from
    assert small.results(record) == small.results(out) == small.results(tmp_path / "third")


@pytest.mark.parametrize("release", [this_release(), "0.10.0", "99.0.0", "", None])
def test_any_other_release_is_not_followed(record, out, changed_method, release):
    edit_log(record, "start", lambda event: event.update(version=release))
    done = replay(record, out)
    assert (done.divergence[:10], done.followed_from) == ("interval 1", None)


def test_an_earlier_release_that_todays_code_agrees_with_keeps_its_last_digits(record, out):
    """They differ between kinds of processor."""
    edit_log(record, "start", lambda event: event.update(version="0.1.9"))
    edit_log(record, "interval", lambda event: event.update(metered_cost=event["metered_cost"] * (1 + 5e-8)))
    done = replay(record, out)
    assert (done.divergence, done.followed_from, done.warnings) == (None, None, ())
    assert list(LogReader(out)) == list(LogReader(record))


def test_a_followed_record_that_was_edited_is_reported(record, out):
    edit_log(record, "start", lambda event: event.update(version="0.1.9"))
    edit_log(record, "decision", send_elsewhere, which=2)
    assert "does not pass today's audit" in replay(record, out).warnings[-1]
