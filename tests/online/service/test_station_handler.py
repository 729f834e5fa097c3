"""When a poll is complete, with no socket and no real time."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from online.protocol import wire
from online.service.station_handler import Poll, StationHandler
from scenarios.deployment import build_operator
from scenarios.reading.load import load_operator
from tests.online.service.rig import town


class Link:
    """One connection that carries any station."""

    def __init__(self):
        self.grant, self.represented, self.heard = SimpleNamespace(covers=lambda _: True), 0, []

    def send(self, message):
        self.heard.append(message)


class Stations:
    def __init__(self):
        settings, _ = build_operator(load_operator(town({"scheduler.answer": "at_once"})), 1)
        self.time_s, self.numbers, self.link = 0.0, count(), Link()
        self.handler = StationHandler(settings, self, lambda _: None, lambda: None)

    def now_s(self):
        return self.time_s

    def attach(self, *names):
        for name in names:
            self.handler.handle(self.link, wire.Attach(type="attach", station=name))

    def poll(self, time_s, *reporting):
        self.time_s, poll = time_s, Poll(next(self.numbers), time_s, time_s + 5)
        self.handler.open_poll(poll)
        self.report(poll, *reporting)
        self.handler.close_poll(poll)
        return poll

    def report(self, poll, *names):
        for name in names:
            self.handler.handle(self.link, wire.Report(type="report", station=name, poll=poll.number, full=1))


@pytest.fixture
def stations():
    """Two connected stations, in interval 0."""
    stations, decision = Stations(), SimpleNamespace(interval=0, load_mw=np.ones(2))
    stations.attach("west", "east")
    stations.handler.publish(SimpleNamespace(decision=decision, opened_s=0.0, poll=0, heard=np.ones(2, bool)))
    return stations


def test_an_opening_waits_for_a_station_that_has_yet_to_connect():
    stations = Stations()
    stations.attach("west")
    poll = stations.poll(0, "west")
    assert not poll.complete
    stations.attach("east")
    stations.report(poll, "east")
    assert poll.complete


@pytest.mark.parametrize(("late_s", "is_awaited"), [(0.1, True), (6, False)])
def test_a_station_that_missed_a_poll_is_awaited_again_once_it_answers_in_time(stations, late_s, is_awaited):
    assert not stations.poll(10, "west").complete
    second = stations.poll(20, "west")
    assert second.complete
    stations.time_s += late_s
    stations.report(second, "east")
    assert stations.poll(30, "west").complete != is_awaited
    assert not stations.poll(900, "west").complete


def test_stations_that_come_back_are_awaited_and_a_poll_with_no_report_is_never_complete(stations):
    stations.handler.leave(stations.link)
    assert not stations.poll(10).complete
    stations.attach("west", "east")
    assert not stations.poll(20, "west").complete


def test_a_poll_between_openings_never_lets_a_station_charge_beyond_its_load(stations):
    stations.poll(10, "west", "east")
    assert [(m["type"], m.get("until_s")) for m in stations.link.heard[-2:]] == [("poll", None), ("load", 900)]
    stations.poll(900)
    assert stations.link.heard[-1]["type"] == "poll"
