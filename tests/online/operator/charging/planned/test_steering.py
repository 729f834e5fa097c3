import numpy as np
import pytest

from online.operator.charging.planned.steering import Neighbours


def neighbours(*xy):
    return Neighbours.of(np.linalg.norm(np.array(xy)[:, None] - np.array(xy), axis=2))


@pytest.mark.parametrize(
    ("places", "pairs"),
    [
        ([(0, 0), (2, 0), (0, 2), (2, 2)], [(0, 1), (0, 2), (1, 3), (2, 3)]),
        ([(0, 0), (1, 0), (5, 0)], [(0, 1), (1, 2)]),
        ([(0, 0), (0, 0), (3, 0)], [(0, 1), (0, 2), (1, 2)]),
        ([(0, 0)], []),
    ],
    ids=["a square has no diagonal", "a line", "two at one place", "one alone"],
)
def test_neighbours_are_stations_that_share_a_boundary(places, pairs):
    found = neighbours(*places)
    assert list(zip(found.first, found.second, strict=True)) == pairs


def test_prices_fall_along_the_way_that_evs_are_to_move():
    line = neighbours((0, 0), (1, 0), (5, 0))
    assert line.inflow(np.array([3.0, 1.0])).tolist() == [-3, 2, 1]
    assert np.diff(line.prices(np.array([1.0, -0.5]))) == pytest.approx([-1, 2], abs=1e-4)


def test_stations_that_no_road_joins_are_no_neighbours():
    found = Neighbours.of(np.array([[0, 1, np.inf], [3, 0, np.inf], [np.inf, np.inf, 0]]))
    assert (found.first.tolist(), found.second.tolist(), found.most_cost.tolist()) == ([0], [1], [2])
