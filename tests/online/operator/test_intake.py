import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from online.operator.intake import places_s


@pytest.mark.parametrize(
    ("asked_s", "received_s", "placed_s"),
    [
        pytest.param([60, 60, 60], [60.1, 60.6, 63], [60, 60, 60], id="one moment's requests stay equals"),
        pytest.param([60, 0, 59.9], [60.1, 60.2, 60.3], [60, 60.2, 60.3], id="backdated by much or by little"),
        pytest.param([60, 60], [60.1, 90], [60, 90], id="too late to join them"),
        pytest.param([9e9, 61], [60, 61.5], [60, 61], id="postdated"),
    ],
)
def test_places(asked_s, received_s, placed_s):
    assert places_s(np.array(asked_s, float), np.array(received_s, float), 0.0).tolist() == placed_s


@settings(derandomize=True, max_examples=50)
@given(st.lists(st.tuples(st.floats(), st.floats(0, 20)), min_size=1))
def test_whatever_is_stated_no_request_is_placed_ahead_of_an_earlier_one(requests):
    asked_s, received_s = np.array(sorted(requests, key=lambda request: request[1])).T
    placed_s = places_s(asked_s, received_s, 0.0)
    assert (np.diff(placed_s) >= 0).all()
    assert ((received_s - 5 <= placed_s) & (placed_s <= received_s)).all()
