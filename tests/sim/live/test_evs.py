from math import inf

import numpy as np
import pytest

from scenarios.reading.load import load
from sim.live.evs import LiveEvs
from tests.online.service.rig import town

NOBODY = np.zeros(0, np.int64)

NAMES = {"ev": "ev-0", "request": "0"}


class Road:
    """EVs at x = 1, so 1 km from west and 3 km from east, and all that they say."""

    def __init__(self, **settings):
        source = town({"demand.count": 1, "demand.area": [1, 0, 1, 0], "demand.soc": 0.5, **settings})
        self.said, self.driven = [], []
        self._evs = LiveEvs(
            load(source.override({"grid.feeder": "missing.m"}), with_feeder=False),
            lambda _, message: self.said.append(message),
            lambda *commit: self.driven.append(commit),
            lambda *_, **__: None,
        )

    def at(self, now_s, *heard, rejoined=NOBODY):
        self.said = []
        self.next_s = self._evs.step(now_s, list(heard), np.array(rejoined, np.int64))
        return self.said


def test_a_request_is_repeated_until_its_receipt_and_again_on_a_new_connection():
    road = Road()
    (request,) = road.at(
        0.0, {"type": "posting", "posting": 4, "price": {"west": 0.05, "east": 0.0}, "margin": 1e-4}
    )
    assert (request["station"], request["posting"], request["margin"]) == ("east", 4, 1e-4)
    assert [road.at(0.4), road.at(0.5)] == [[], [request]]
    assert [road.at(0.6, {"type": "receipt", **NAMES}), road.at(9.0), road.next_s] == [[], [], inf]
    assert road.at(10.0, rejoined=[0]) == [request]


def test_a_request_that_is_refused_as_busy_is_not_sent_again():
    road = Road()
    assert len(road.at(0.0)) == 1
    assert [road.at(0.1, {"type": "error", "code": "busy", **NAMES}), road.at(9.0)] == [[], []]


@pytest.mark.parametrize(
    ("price", "may_wait", "answer"),
    [
        ({"west": 1.03, "east": 1.0}, False, ("west", False)),
        ({"west": 1.05, "east": 1.0}, False, ("east", False)),
        ({"east": 9.0}, False, ("east", False)),
        ({"west": 1.0, "east": 1.0}, True, (None, True)),
    ],
)
def test_a_reply_is_the_cheapest_of_price_plus_travel(price, may_wait, answer):
    road = Road()
    road.at(0.0)
    prices = {"type": "prices", "interval": 0, "version": 7, "price": price, "wait_price": 1.01}
    (reply,) = road.at(0.1, {**prices, "requests": [{**NAMES, "may_wait": may_wait}]})
    assert (reply["version"], (reply["station"], reply["wait"])) == (7, answer)


@pytest.mark.parametrize(("expires_s", "acks"), [(150.0, 1), (140.0, 0)])
def test_a_commit_is_acknowledged_each_time_if_the_ev_could_make_it_when_it_first_heard(expires_s, acks):
    road = Road()  # 1 km at 25 km/h takes 144 s
    road.at(0.0)
    road.at(0.05, {"type": "receipt", **NAMES})
    commit = {"type": "commit", **NAMES, "station": "west", "expires_s": expires_s}
    assert [len(road.at(now_s, commit)) for now_s in (0.1, 100.0)] == [acks, acks]
    assert road.driven == [(0, 0, expires_s, 0.1)]


def test_loss_and_delay_are_injected():
    road = Road(**{"demand.count": 2000, "network.loss": 0.3, "network.delay_ms": 80})
    assert road.at(0.0) == road.at(0.07) == []
    assert len(road.at(0.08)) == pytest.approx(1400, abs=70)


@pytest.mark.parametrize(("joins_s", "requests"), [(1800.0, 1), (3601.0, 0)])
def test_a_fleet_that_joins_late_asks_once_and_only_within_its_patience(joins_s, requests):
    assert len(Road().at(joins_s)) == requests


def test_a_request_is_not_sent_before_its_ev_has_chosen():
    posting = {"type": "posting", "posting": 4, "price": {"west": 9.0, "east": 0.0}, "margin": 0.0}
    assert [request["station"] for request in Road().at(-0.0004, posting)] == ["east"]
