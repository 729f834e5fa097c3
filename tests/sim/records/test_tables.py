import re
from pathlib import Path

import pytest

from online.errors import InputError
from online.operator.decision import Reason
from sim.records.log import LogReader
from sim.records.station_totals import StationTotal
from sim.records.tables import HEADERS, write_tables
from tests import small
from tests.small import column, minutes, rows


def test_the_tables_and_the_summary_agree(tmp_path):
    out = small.run(tmp_path, **small.ROUGH)
    summary, served = small.summary(out), [row for row in rows(out, "requests") if row["outcome"] == "served"]
    assert 0 < summary["served"] == len(served) < summary["requests"] == len(rows(out, "requests"))
    assert summary["travel_cost"] == pytest.approx(0.02 * sum(float(row["distance_km"]) for row in served))
    waits = [minutes(row["swapped_at"]) - minutes(row["time"]) for row in served]
    assert summary["mean_wait_min"] == pytest.approx(sum(waits) / len(waits))
    for name in ("generation_cost", "travel_cost"):
        assert summary[name] == pytest.approx(sum(column(out, "intervals", name, float)))
    assert sum(column(out, "stations", "committed", int)) == sum(column(out, "intervals", "committed", int))


def test_times_carry_the_offset_of_their_own_day(tmp_path):
    trace = [("2026-03-29 01:50", 0, 0, 0.5), ("2026-03-29 03:10", 0, 0, 0.5)]
    out = small.run(tmp_path, trace, header="time,x_km,y_km,soc", time__zone="Europe/Berlin")
    assert column(out, "intervals", "time")[:2] == ["2026-03-29T01:45:00+01:00", "2026-03-29T03:00:00+02:00"]


def test_names_stay_text(tmp_path):
    out = small.run(tmp_path, [(0, 0, 0, "=1+1")], header="time_min,x_km,y_km,request", stations__1__id='@a,"b"')
    assert [(row["request"], row["station"]) for row in rows(out, "requests")] == [("'=1+1", '\'@a,"b"')]


def test_a_log_that_was_cut_short_gives_tables_that_say_so(tmp_path):
    out = small.run(tmp_path, [(0, 0, 0, 0.5), (0, -20, 0, 0.5)])
    lines = (out / "events.jsonl").read_text().splitlines(keepends=True)
    (out / "events.jsonl").write_text("".join(lines[:7]))
    assert not write_tables(out)["complete"]
    assert column(out, "requests", "outcome") == ["served", "unfinished"]


def test_a_damaged_event_is_named_and_the_old_tables_stay(tmp_path):
    out = small.run(tmp_path, [(0, 0, 0, 0.5)])
    before = small.results(out)
    small.edit_log(out, "interval", lambda event: event.pop("energy_kwh"))
    with pytest.raises(InputError, match="line 6; 'energy_kwh' is missing"):
        write_tables(out)
    assert small.results(out) == before


def test_the_manual_names_every_column_field_and_outcome(tmp_path):
    out = small.run(tmp_path, [(0, 0, 0, 0.95), (300, 0, 0, 0.95)], tariff__energy=0.1)
    manual = (Path(__file__).parents[3] / "docs/runs.md").read_text(encoding="utf-8")
    names = {name for event in LogReader(out) for name in (event["event"], *event)} | set(small.summary(out))
    names |= {name for header in (*HEADERS.values(), StationTotal._fields) for name in header} | set(
        Reason.__members__
    )
    assert names - set(re.findall(r"`(\w+)`", manual)) == set()
