import numpy as np
import pytest

from online.errors import InputError
from tests import small

HEADER = "time,x_km,y_km"
TODAY = [("2026-01-05 08:00", 1, 0), ("2026-01-05 09:00", 9, 0)]


def with_history(folder, rows, trace=TODAY, **settings):
    (folder / "past.csv").write_text("\n".join([HEADER, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return small.scenario(folder, trace, header=HEADER, forecast__history="past.csv", **settings)


def test_rates_are_means_over_the_days_recorded_at_the_nearest_station(tmp_path):
    days = [(f"2025-12-{day} {time}", x, 0) for day in (22, 29) for time, x in (("00:10", 9), ("23:50", 9))]
    scenario = with_history(tmp_path, [*days, *3 * [("2025-12-22 17:30", 2, 0)]])
    expected = np.zeros((2, 24))
    expected[0, 17], expected[1, 0], expected[1, 23] = 1.5, 1, 1
    assert scenario.history_per_hour.tolist() == np.tile(expected, 2).tolist()


def test_weekdays_and_weekends_have_their_own_rates(tmp_path):
    friday, saturday = [("2025-12-26 17:30", 1, 0)], 3 * [("2025-12-27 17:30", 1, 0)]
    assert with_history(tmp_path, friday + saturday).history_per_hour[0, [17, 24 + 17]].tolist() == [1, 3]
    swapped = with_history(tmp_path, friday + saturday, forecast__weekend=["fri"])
    assert swapped.history_per_hour[0, [17, 24 + 17]].tolist() == [3, 1]


def test_hours_that_it_does_not_cover_get_its_mean(tmp_path):
    scenario = with_history(tmp_path, [("2026-01-04 10:00", 1, 0), *3 * [("2026-01-04 11:00", 1, 0)]])
    assert scenario.history_per_hour[0, 9:13].tolist() == [2, 1, 3, 2]
    assert any("covers 2 hours" in note for note in scenario.notes)


def test_rows_from_the_start_of_the_run_on_are_left_out(tmp_path):
    rows = [("2026-01-04 08:00", 1, 0), *TODAY]
    scenario = with_history(tmp_path, rows, rows, demand__since="2026-01-05T00:00:00")
    assert scenario.history_per_hour[1].sum() == 0
    assert any("2 rows are not from the ten years before" in note for note in scenario.notes)


@pytest.mark.parametrize(
    ("rows", "message"),
    [(TODAY, "no request from before the run"), ([("08:00", 1, 0)], "the run's own trace"), ([], "no request")],
)
def test_the_trace_cannot_be_passed_off_as_its_own_history(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        with_history(tmp_path, rows, rows or TODAY)


def test_a_history_and_a_profile_exclude_each_other(tmp_path):
    with pytest.raises(InputError, match="per_hour or history, not both"):
        with_history(tmp_path, TODAY, forecast__per_hour=3)
