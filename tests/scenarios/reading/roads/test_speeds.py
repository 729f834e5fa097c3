import pytest

from scenarios.reading.roads.speeds import limit_kmh, way_speed


def test_limits():
    expected = {
        **{"50": 50, "7.5": 7.5, "50 km/h": 50, "25 mph": 40.2336, "25mph": 40.2336, "walk": 6, "none": 130},
        **{"DE:urban": 50, "RU:urban": 60, "DE:rural": 100, "FR:rural": 80, "GB:nsl_single": 96.56064},
        **{"DE:zone30": 30, "DE:zone:30": 30, "DE:30": 30, "GB:zone20": 32.18688},
        "30;60": 40,  # A kilometre at each takes three minutes in all.
        "50|signals": 50,
        **dict.fromkeys(["signals", "", "0", "-30", "5000", "50 furlongs", "nan", "XX:unheard_of"]),
    }
    assert {text: limit_kmh(text) for text in expected} == pytest.approx(expected)


def test_the_narrowest_readable_limit_comes_first():
    road = {"highway": "residential", "maxspeed": "50", "maxspeed:backward": "20"}
    assert [way_speed(road, way, 36) for way in ("forward", "backward")] == [(50, ""), (20, "")]
    assert way_speed({"highway": "primary", "maxspeed:type": "DE:rural"}, "forward", 36) == (100, "")
    assert way_speed({"highway": "residential", "maxspeed": "signals"}, "forward", 36) == (30, "residential")
    assert way_speed({"highway": "road"}, "forward", 36).kmh == 36
