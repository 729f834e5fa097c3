"""One station with two bays and swaps of 100 s, beside one that nobody goes to."""

import numpy as np
import pytest

from online.operator.queues import Bays, QueueModel


@pytest.fixture
def queues():
    """EVs arrive at 10, 20 and 30 s. They start at 10, 20 and 110 s, and the next bay is free at 120 s."""
    model = QueueModel(Bays(np.array([2, 1]), np.full(2, 100.0), np.full(2, 50.0)))
    model.book(np.arange(3), np.zeros(3, np.int64), 0.0, np.array([10.0, 20.0, 30.0]))
    return model


def waits_s(queues, *arrivals_s):
    return queues.forecast(0.0).wait_s(np.repeat(np.array(arrivals_s, float)[:, None], 2, axis=1)).T.tolist()


def test_an_ev_is_charged_for_its_own_wait_and_for_those_that_it_puts_back(queues):
    """At 25 s it would wait until 110 s itself, and put the third EV back from 110 to 120 s."""
    assert waits_s(queues, 15, 25, 70, 120) == [[0, 85 + 10, 50, 0], [0, 0, 0, 0]]


def test_its_own_swap_ends_behind_only_those_that_arrive_before_it(queues):
    assert [queues.swapped_s(0, at_s, []) for at_s in (15, 25, 70)] == [115, 210, 220]
    assert queues.swapped_s(0, 70, [60]) == 310


def test_a_stated_arrival_replaces_the_estimate_once_and_only_within_the_hold(queues):
    queues.state(np.array([2, 1]), np.array([1e9, np.nan]), np.full(2, 500.0))
    queues.state(np.array([2]), np.array([30.0]), np.array([500.0]))
    assert waits_s(queues, 70) == [[40], [0]]
    assert queues.swapped_s(0, 510, [505]) == 700


def test_an_ev_that_states_nothing_is_expected_after_the_usual_drive(queues):
    queues.book(np.array([7]), np.array([1]), 1000.0)
    assert waits_s(queues, 1049, 1051)[1] == [0, 99]
