import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online.operator.ledger import Ledger
from online.protocol.messages import FLAT, NONE, Acks, Requests


def ints(*values):
    return np.array(values, np.int64)


def asking(*request, station=0, gives_up_s=100.0, travel_cost=None):
    n = len(request)
    return Requests(
        ints(*request),
        np.zeros(n),
        np.full(n, gives_up_s),
        np.full(n, FLAT),
        np.resize(station, n),
        np.zeros(n),
        travel_cost,
        travel_cost,
    )


def pending(ledger, until_s=0):
    return ledger.rows["request"][ledger.pending(until_s)].tolist()


@pytest.fixture
def ledger():
    """Request 5 holds a battery at station 1 until 50 s, and request 8 waits."""
    ledger = Ledger(2)
    ledger.receive(asking(8, 5))
    ledger.reserve(ints(5), ints(1), 50.0)
    return ledger


def test_a_duplicate_request_changes_nothing_whatever_its_state(ledger):
    ledger.receive(asking(3, 3, station=[1, 0]))
    ledger.close(ints(8))
    before = ledger.rows.copy()
    ledger.receive(asking(3, 5, 8, gives_up_s=999))
    assert (ledger.rows == before).all()
    assert ledger.rows["first_choice"][0] == 1
    assert ledger.ignored["duplicate"] == 4


def test_a_request_for_no_such_station_is_ignored_and_may_be_made_again(ledger):
    ledger.receive(asking(1, 2, 3, station=[2, -2, NONE]))
    assert (pending(ledger), ledger.ignored["malformed"]) == ([3, 8], 2)
    ledger.receive(asking(1))
    assert pending(ledger) == [1, 3, 8]


def test_a_commit_is_due_until_its_own_acknowledgement_comes(ledger):
    ledger.acknowledge(Acks(ints(5, 6), np.array([49.0, 50.0])))
    assert ledger.unacknowledged(0).request.tolist() == [5]
    assert not len(ledger.unacknowledged(50).request)
    ledger.acknowledge(Acks(ints(5, 5), np.array([50.0, 50.0])))
    assert not len(ledger.unacknowledged(0).request)
    assert +ledger.ignored == {"stale": 1, "unknown": 1, "duplicate": 1}


@pytest.mark.parametrize(("acknowledged", "waiting"), [(True, [8]), (False, [5, 8])])
def test_an_expired_hold_is_released_and_only_an_unheard_one_is_tried_again(ledger, acknowledged, waiting):
    if acknowledged:
        ledger.acknowledge(Acks(ints(5), np.array([50.0])))
    assert (ledger.reconcile(ints(), 50).tolist(), ledger.reserved().tolist()) == ([], [0, 1])
    assert (ledger.reconcile(ints(), 51).tolist(), ledger.reserved().tolist()) == ([5], [0, 0])
    assert pending(ledger) == waiting


def test_an_arrival_ends_the_hold_even_if_it_is_reported_after_its_expiry(ledger):
    assert ledger.reconcile(ints(5, 77), 60).tolist() == []
    assert (pending(ledger), ledger.reserved().tolist()) == ([8], [0, 0])


def test_a_hold_outlasts_patience_and_then_all_is_forgotten(ledger):
    ledger.reserve(ints(8), ints(0), 200.0)
    ledger.reconcile(ints(), 150)
    assert ledger.rows["request"].tolist() == [8]
    assert ledger.reconcile(ints(), 201).tolist() == [8]
    assert not len(ledger.rows)


@pytest.mark.parametrize("request_", [(5,), (6,), (8, 8)])
def test_only_a_pending_request_can_be_committed_and_only_once(ledger, request_):
    with pytest.raises(RuntimeError, match="only a pending request"):
        ledger.reserve(ints(*request_), np.zeros(len(request_), np.int64), 70.0)
    assert ledger.reserved().tolist() == [0, 1]


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.lists(st.integers(0, 9), min_size=1), min_size=1, max_size=5))
def test_travel_costs_stay_with_their_requests_in_any_order_of_arrival(batches):
    ledger = Ledger(2)
    for batch in batches:
        ledger.receive(asking(*batch, travel_cost=np.outer(batch, [1.0, 2.0])))
    known = sorted(set().union(*batches))
    assert pending(ledger) == known
    assert ledger.disclosed[:, 0].tolist() == [[request, 2 * request] for request in known]
