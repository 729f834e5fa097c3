from datetime import UTC, datetime

import pytest

from online.errors import InputError
from scenarios.calendar import Calendar, time_zone


def test_iso_rounds_to_the_millisecond():
    calendar = Calendar(datetime(2026, 1, 5), None)
    assert calendar.iso(61.2496) == "2026-01-05T00:01:01.250"
    assert calendar.iso(59.9996) == calendar.iso(60.0004) == "2026-01-05T00:01:00"


def test_elapsed_time_runs_evenly_while_the_clocks_go_back():
    calendar = Calendar(datetime(2026, 10, 25, 1), time_zone("Europe/Berlin"))
    assert [calendar.iso(hours * 3600)[11:] for hours in (1, 2)] == ["02:00:00+02:00", "02:00:00+01:00"]
    assert calendar.time_of_day_s(3 * 3600) == 3 * 3600
    assert calendar.seconds(datetime(2026, 10, 25, 4)) == 4 * 3600
    assert calendar.seconds(datetime(2026, 10, 25, tzinfo=UTC)) == 3600


def test_an_aware_start_is_shown_in_the_zone():
    start = datetime(2026, 1, 5, tzinfo=UTC)
    assert Calendar(start, None).iso(0) == "2026-01-05T00:00:00+00:00"
    assert Calendar(start, time_zone("Asia/Tokyo")).iso(0) == "2026-01-05T09:00:00+09:00"


def test_messages_name_the_zone_key():
    with pytest.raises(InputError, match=r"time\.zone.*America/New_York"):
        time_zone("new york")
    with pytest.raises(InputError, match=r"time\.zone"):
        Calendar(datetime(2026, 1, 5), None).seconds(datetime(2026, 1, 5, tzinfo=UTC))
