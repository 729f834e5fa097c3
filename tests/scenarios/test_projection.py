from math import asin, cos, radians, sin, sqrt
from types import SimpleNamespace

import numpy as np
import pytest

from online.errors import InputError
from scenarios.projection import Projection, locate


def station(name, x_km=None, y_km=None, lat=None, lon=None):
    return SimpleNamespace(id=name, x_km=x_km, y_km=y_km, lat=lat, lon=lon)


def haversine_km(a, b):
    (lat_a, lon_a), (lat_b, lon_b) = map(radians, a), map(radians, b)
    return (
        2
        * 6371
        * asin(sqrt(sin((lat_b - lat_a) / 2) ** 2 + cos(lat_a) * cos(lat_b) * sin((lon_b - lon_a) / 2) ** 2))
    )


@pytest.mark.parametrize("centre", [(40.7, -74), (-17, 180), (69.6, 19), (0, 0), (87, 0)])
def test_distances_match_the_great_circle_over_a_region(centre):
    points = centre + np.random.default_rng(0).uniform(-2.2, 2.2, (12, 2))
    points[:, 1] = (points[:, 1] + 180) % 360 - 180
    _, xy_km = locate([station("s", lat=lat, lon=lon) for lat, lon in points])
    expected = [[haversine_km(a, b) for a in points] for b in points]
    np.testing.assert_allclose(np.linalg.norm(xy_km[:, None] - xy_km, axis=2), expected, rtol=1e-3)


def test_x_is_east_and_y_is_north():
    np.testing.assert_allclose(Projection((0, 0)).project([0, 1], [1, 0]), 111.195 * np.eye(2), atol=1e-3)


def test_kilometres_stay_as_given():
    projection, xy_km = locate([station("a", 0, 0), station("b", 3, -4)])
    assert (projection.geographic, xy_km.tolist()) == (False, [[0, 0], [3, -4]])


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        (station("odd", 1, 1), "same way"),
        (station("odd", lat=40), "needs x_km and y_km, or lat and lon"),
        (station("odd", lat=-74, lon=40.7), "swapped"),
        (station("odd", lat=121, lon=31), "swapped"),
        (station("odd", lat=0, lon=0), "km from the middle"),
    ],
)
def test_the_odd_station_is_named(odd, message):
    with pytest.raises(InputError, match=f"'odd'.*{message}"):
        locate([station("a", lat=40.7, lon=-74), odd, station("b", lat=40.8, lon=-73.9)])


@pytest.mark.parametrize("centre", [(48.0, 11.0), (-17.0, 179.9), (89.5, 0.0)])
def test_degrees_undo_the_projection(centre):
    projection, xy_km = Projection(centre), np.array([[0.0, 0.0], [30.0, -400.0], [-90.0, 120.0]])
    assert projection.project(*projection.degrees(xy_km)) == pytest.approx(xy_km, abs=1e-8)
