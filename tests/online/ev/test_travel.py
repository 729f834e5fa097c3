import numpy as np

from online.ev.travel import StraightLines, nearest_station

TRAVEL = StraightLines(np.array([[0.0, 0.0], [3.0, 0.0]]), detour=1.5, speed_kmh=30)
HERE = np.array([[3.0, 4.0], [-1.0, 0.0]])


def test_distance_is_the_straight_line_times_the_detour():
    assert TRAVEL.distance_km(HERE).tolist() == [[7.5, 6], [1.5, 6]]
    assert nearest_station(TRAVEL, HERE)[1].tolist() == [1, 0]


def test_a_kilometre_takes_two_minutes_at_30_kmh():
    assert TRAVEL.drive_s(HERE).tolist() == [[900, 720], [180, 720]]
    assert np.array(TRAVEL.trip(HERE, np.array([0, 1]))).tolist() == [[7.5, 6], [900, 720]]
