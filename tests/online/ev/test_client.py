"""One EV at x = 1, between stations at 0 and 4, that asks at 10 s and drives a kilometre in 100 s."""

import numpy as np
import pytest

from online.ev.client import EvClients, FleetTerms
from online.ev.travel import StraightLines
from online.protocol.messages import FLAT, Commits, Posting, Queues

ROW = np.array([0])
TRAVEL = StraightLines(np.array([[0.0, 0.0], [4.0, 0.0]]), 1, 36)


def commit(station, expires_s):
    return Commits(np.array([7]), np.array([station]), np.array([expires_s]))


@pytest.fixture
def ev():
    clients = EvClients(FleetTerms(TRAVEL, cost_per_km=1, patience_s=100))
    clients.add(np.array([7]), np.array([10.0]), np.array([[1.0, 0.0]]), np.array([50.0]))
    return clients


def tries_s(clients, until_s):
    times_s = []
    while len(sent_ms := clients.due(1000 * until_s)[1]):
        times_s.append(sent_ms[0] / 1000)
    return times_s


def test_it_asks_ever_less_often_until_its_patience_ends(ev):
    assert tries_s(ev, 9) == []
    assert tries_s(ev, 999) == [10, 10.5, 11, 11.5, 12, 12.5, 13, 13.5, 14, 15, 17, 21, 29, 45, 75, 105]
    assert ev.next_try_s == np.inf


def test_a_receipt_stops_only_the_tries_from_the_time_that_it_is_heard(ev):
    ev.hear_receipt(ROW, 11_000)
    assert tries_s(ev, 999) == [10, 10.5]


def test_it_asks_again_on_a_new_connection_for_as_long_as_it_holds_a_battery(ev):
    ev.hear_receipt(ROW, 10_001)
    ev.hear_commits(ROW, commit(0, 500.0), 20.0)
    assert tries_s(ev, 400) == [10]
    ev.reconnect(ROW, 499_000)
    assert tries_s(ev, 999) == [499, 499.5, 500]


def test_it_does_not_ask_again_once_its_request_is_closed(ev):
    tries_s(ev, 10)
    ev.hear_closed(ROW, 10_200)
    ev.reconnect(ROW, 11_000)
    assert tries_s(ev, 999) == []


def test_its_request_answers_the_posting_that_it_heard_and_holds_no_position(ev):
    before = ev.requests(ROW)
    ev.hear_posting(ROW, Posting(3, np.array([5.0, 0.0]), 0.5))
    after = ev.requests(ROW)
    assert (before.posting[0], before.station[0], before.gives_up_s[0]) == (FLAT, 0, 110)
    assert (after.posting[0], after.station[0], after.margin[0], after.travel_cost) == (3, 1, 0.5, None)


@pytest.mark.parametrize(("expires_s", "accepted"), [(321.0, True), (320.0, False)])
def test_it_acknowledges_every_copy_of_a_commit_that_it_could_meet_when_it_first_heard(ev, expires_s, accepted):
    assert [ev.hear_commits(ROW, commit(1, expires_s), heard_s)[0][0] for heard_s in (20.0, 300.0)] == [
        accepted
    ] * 2


@pytest.mark.parametrize(("after_s", "until_s", "choice"), [(0, 309, 0), (0, 311, 1), (111, 999, 0)])
def test_a_driver_whose_time_counts_goes_200_s_further_only_to_avoid_a_longer_wait(after_s, until_s, choice):
    """It would reach the near station at 110 s, so a queue that forms after that is not its concern."""
    clients = EvClients(FleetTerms(TRAVEL, cost_per_km=0, patience_s=100, time_cost_per_s=1, states_arrival=True))
    clients.add(np.array([7]), np.array([10.0]), np.array([[1.0, 0.0]]), np.array([50.0]))
    clients.hear_posting(ROW, Posting(1, np.zeros(2), 0.0, Queues(ROW, np.array([after_s]), np.array([until_s]))))
    assert clients.requests(ROW).station.tolist() == [choice]
    assert [clients.hear_commits(ROW, commit(1, 900.0), at_s)[1].arrives_s[0] for at_s in (20.0, 50.0)] == [
        320
    ] * 2
