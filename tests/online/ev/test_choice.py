import numpy as np
import pytest

from online.ev.choice import Drivers
from online.protocol.messages import NONE, WAIT

INF = np.inf


@pytest.mark.parametrize(
    ("price", "wait_price", "choice"),
    [
        ([0, 0, 0], None, 0),
        ([0.75, 0, 0], None, 1),
        ([0.5, 0, 0], None, 0),  # a tie
        ([9, 9, -99], None, 0),  # the last is out of range
        ([INF, 0, 0], None, 1),  # the second is just within it
        ([INF, INF, 0], None, NONE),
        ([0, 0, 0], 0.4, WAIT),
        ([0, 0, 0], 0.5, 0),
        ([INF, INF, 0], 0.0, NONE),
    ],
)
def test_an_ev_takes_the_cheapest_station_in_range(price, wait_price, choice):
    drivers = Drivers.at(np.array([[1.0, 2.0, 3.0]]), np.array([2.0]), 0.5)
    may_wait = None if wait_price is None else np.array([True])
    assert drivers.choose(np.array([0]), np.array(price, float), may_wait, wait_price or 0.0).tolist() == [choice]


def test_an_ev_repeats_the_posted_margin_only_if_its_choice_would_survive_it():
    drivers = Drivers(np.array([[1.0, 1.2], [1.0, 1.6], [1.0, np.inf], [np.inf, np.inf]]))
    assert drivers.margin(np.arange(4), np.array([0.1, 0.0]), 0.3).tolist() == [0, 0.3, 0.3, 0]
