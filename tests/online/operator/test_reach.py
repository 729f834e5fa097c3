import numpy as np
import pytest

from online.operator.reach import out_of_range

SPACING = np.array([[0.0, 1, 2], [1, 0, 1], [2, 1, 0]])


def test_a_station_is_out_of_range_if_it_was_cheaper_by_more_than_the_drive_to_it():
    # Station 1 undercuts station 0 by more than the drive, and station 2 undercuts it by exactly the drive.
    assert np.argwhere(out_of_range(np.array([2, 0.5, 0]), SPACING)).tolist() == [[0, 1]]


@pytest.mark.parametrize("unknown", [np.inf, -np.inf, np.nan])
def test_a_closed_station_or_an_unknown_price_proves_nothing(unknown):
    assert np.argwhere(out_of_range(np.array([5, unknown, -5]), SPACING)).tolist() == [[0, 2]]
    assert not out_of_range(np.full(3, unknown), SPACING).any()
