"""Series in the shapes in which operators publish them. The values are made up, and count the periods from 1."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from online.errors import InputError
from scenarios.calendar import Calendar, time_zone
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.series import open_series, read_series
from scenarios.reading.tables import Column

HOUR = timedelta(hours=1)


@pytest.fixture
def read(write):
    def read(lines, start, run_zone=None, value="v", **options):
        """Return each step's minutes from the start with its value, and the notes."""
        columns = {"v": value, **options.pop("columns", {})}
        table = open_series(write(*lines), [Column("v")], TableOptions(columns=columns, **options))
        series = read_series(table, ["v"], Calendar(datetime.fromisoformat(start), time_zone(run_zone)))
        values = series.table.numbers("v", convert=False)
        return list(zip((series.time_s / 60).tolist(), values.tolist(), strict=True)), " ".join(table.notes)

    return read


def periods(day, zone, minutes):
    """Yield the fields that a row may show of each period of a day, by stepping through the day in UTC."""
    midnight, step = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)), timedelta(minutes=minutes)
    first, last = midnight.astimezone(UTC), (midnight + 24 * HOUR).astimezone(UTC)
    for n in range((last - first) // step):
        utc_start, utc_end = first + n * step, first + (n + 1) * step
        start, end = utc_start.astimezone(midnight.tzinfo), utc_end.astimezone(midnight.tzinfo)
        est, mst = utc_start - 5 * HOUR, utc_start - 7 * HOUR
        yield {
            **{"n": n + 1, "start": start, "end": end, "utc": utc_start, "utc_end": utc_end},
            **{"est": est, "est_ending": est.hour + 1, "mst": mst, "aest_end": utc_end + 10 * HOUR},
            **{"ending": start.hour + 1, "quarter": start.minute // 15 + 1},
            # These are the publishers' ways to mark the hour that occurs twice.
            **{"flag": "NY"[start.fold], "dst": " DST" * start.fold, "x": "X" * start.fold},
            "ending_or_25": 25 if start.fold else start.hour + 1,
            "labels": [f" ({moment:%Z})" * (moment.hour == 2) for moment in (start, end)],
        }


BERLIN, CHICAGO = "Europe/Berlin", "America/Chicago"
# Each shape is its name, zone and step in minutes; the top of its file; and a row without its value.
SHAPES = """
ERCOT day-ahead; America/Chicago; 60
DeliveryDate,HourEnding,DSTFlag,SettlementPointPrice
{start:%m/%d/%Y},{ending:02}:00,{flag}

ERCOT real-time; America/Chicago; 15
DeliveryDate,DeliveryHour,DeliveryInterval,DSTFlag,SettlementPointPrice
{start:%m/%d/%Y},{ending},{quarter},{flag}

ERCOT load; America/Chicago; 60
Hour Ending,ERCOT
{start:%m/%d/%Y} {ending:02}:00{dst}

PJM; America/New_York; 60
datetime_beginning_utc,datetime_beginning_ept,pnode_id,total_lmp_da
{utc:%m/%d/%Y %I:%M:%S %p},{start:%m/%d/%Y %I:%M:%S %p},7

CAISO; America/Los_Angeles; 60
INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,MW
{utc:%FT%T}-00:00,{utc_end:%FT%T}-00:00,{start:%F},{ending_or_25},0

NYISO load; America/New_York; 60
Time Stamp,Time Zone,Name,PTID,Integrated Load
{start:%m/%d/%Y %T,%Z},WEST,7

NYISO real-time; America/New_York; 5
Time Stamp,Name,PTID,LBMP ($/MWHr)
{end:%m/%d/%Y %T},W,7

ISO New England; America/New_York; 60
Date,Hr_End,DA_LMP
{start:%F},{ending:02}{x}

IESO; America/Toronto; 60
\\\\Hourly Demand Report,,
\\\\For 2026,,
Date,Hour,Ontario Demand
{est:%F},{est_ending}

AEMO; Australia/Sydney; 5
REGION,SETTLEMENTDATE,RRP
NSW1,{aest_end:%Y/%m/%d %T}

NESO; Europe/London; 30
SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND
{start:%d-%b-%Y},{n}

NESO forecast; Europe/London; 30
DATE_GMT,TIME_GMT,SETTLEMENT_DATE,SETTLEMENT_PERIOD,SOLAR
{utc_end:%F,%H:%M},{start:%F},{n}

JEPX; Asia/Tokyo; 30
受渡日,時刻コード,システムプライス(円/kWh)
{start:%Y/%m/%d},{n}

ENTSO-E; Europe/Berlin; 60
"MTU (CET/CEST)",Price [EUR/MWh]
"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}"

ENTSO-E with labels; Europe/Berlin; 15
MTU (CET/CEST),Price (EUR/MWh)
{start:%d/%m/%Y %T}{labels[0]} - {end:%d/%m/%Y %T}{labels[1]}

Nord Pool; Europe/Berlin; 15
Delivery Start (CET),Delivery End (CET),SE3 Price (EUR)
{start:%d.%m.%Y %T},{end:%d.%m.%Y %T}

Ember; Europe/Berlin; 60
Country,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)
Germany,{utc:%F %T},{start:%F %T}

SMARD; Europe/Berlin; 15
Datum von,Datum bis,DE/LU [€/MWh]
{start:%d.%m.%Y %R},{end:%d.%m.%Y %R}

SMARD in English; Europe/Berlin; 60
Start date,DE/LU [€/MWh]
"{start:%b %d, %Y %I:%M %p}"

PVGIS; Europe/Berlin; 60
Elevation (m):\t12
time,H_sun,P
{utc:%Y%m%d:%H%M},0.0

PVWatts; America/Denver; 60
Lat (deg N):,39.7
Month,Day,Hour,AC System Output (W)
{mst.month},{mst.day},{mst.hour}

NSRDB; America/Denver; 30
Source,Time Zone,Local Time Zone
NSRDB,0,-7
Year,Month,Day,Hour,Minute,GHI
{utc.year},{utc.month},{utc.day},{utc.hour},{utc.minute}

renewables.ninja; Europe/Berlin; 60
time,local_time,electricity
{utc:%F %R},{start:%F %R}

UTC in a remark; Europe/Berlin; 60
# Units: time in UTC
time,electricity
{utc:%F %R}

hours counted through; Europe/Madrid; 60
Date,HE,Price
{start:%F},{n}

quarters counted through; Europe/Berlin; 15
date,period,v
{start:%F},{n}

slots beside a date; Europe/Berlin; 30
date,time,v
{start:%F},{start:%R}-{end:%R}

hours as spans; Europe/Berlin; 60
date,hours,v
{start:%F},{start:%H} - {end:%H}

ends by the clock; Europe/Berlin; 60
interval_end,v
{end:%F %R}
"""
CHANGES = {"America": ("2026-03-08", "2026-11-01"), "Australia": ("2026-10-04", "2026-04-05")}


@pytest.mark.parametrize("shape", SHAPES.strip().split("\n\n"), ids=lambda shape: shape.partition(";")[0])
def test_each_period_holds_from_its_start_on_any_day_and_in_either_order(read, shape):
    title, *top, row = shape.split("\n")
    _, zone, minutes = title.split("; ")
    for day in ("2026-07-02", *CHANGES.get(zone.partition("/")[0], ("2026-03-29", "2026-10-25"))):
        rows = [f"{row},{{n}}".format(**fields) for fields in periods(day, zone, int(minutes))]
        expected = [(int(minutes) * n, n + 1) for n in range(len(rows))]
        for ordered in (rows, rows[::-1]):
            assert read([*top, *ordered], day, zone, top[-1].rpartition(",")[2])[0] == expected, day


def test_a_run_with_no_zone_keeps_the_local_clock_of_a_file_with_both(read):
    lines = ["time,local_time,v", *(f"2026-06-10 0{h}:00,2026-06-10 0{h + 2}:00,{h}" for h in (3, 4, 5))]
    steps, notes = read(lines, "2026-06-10 06:00")
    assert steps == [(-60, 3), (0, 4), (60, 5)]
    assert "'time' and 'local_time' are read as UTC and local time" in notes


def test_a_flag_tells_the_repeated_hour_whatever_the_order(read):
    rows = [f"11/01/2026,2,{i},{mark},{i + 4 * (mark == 'Y')}" for i in (1, 2, 3, 4) for mark in "YN"]
    header = "DeliveryDate,DeliveryHour,DeliveryInterval,DSTFlag,SettlementPointPrice"
    steps, _ = read([header, *rows], "2026-11-01", CHICAGO, "SettlementPointPrice")
    assert steps == [(45 + 15 * n, n) for n in range(1, 9)]


def test_blank_rows_at_a_clock_change_and_beyond_the_data_are_left_out(read):
    values = ("1", "2", "", "3", "n/e", "-")
    lines = ["time,v", *(f"2026-03-29 0{hour}:00,{value}" for hour, value in enumerate(values))]
    steps, notes = read(lines, "2026-03-29", BERLIN)
    assert steps == [(0, 1), (60, 2), (120, 3)]
    assert "3 blank row(s), from line 4" in notes


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["hour,v", *(f"{h},{h}" for h in range(1, 25))], [(60 * h, h + 1) for h in range(24)]),
        (["hour,v", *(f"{h},{h}" for h in range(24))], [(60 * h, h) for h in range(24)]),
        (["hour,v", *(f"{h},{h}" for h in range(1, 49))], [(60 * h, h + 1) for h in range(48)]),
        (["time,v", *(f"{h}:00,{h}" for h in range(1, 25))], [(60 * h, h + 1) for h in range(24)]),
        (["slot,v", *(f"{n},{n}" for n in range(1, 49))], [(30 * n, n + 1) for n in range(48)]),
        (["date,hour,v", "2026-01-05,HE01,1", "2026-01-05,HE02,2"], [(0, 1), (60, 2)]),
        (["hour,slot,v", *(f"{n // 2},{n + 1},{n}" for n in range(48))], [(30 * n, n) for n in range(48)]),
        (["hour,minute,v", "0,0,1", "6,30,2"], [(0, 1), (390, 2)]),
        (["time,v", "22:00-06:00,1", "06:00-22:00,2"], [(360, 2), (1320, 1)]),
        (["period_end,v", "06:00,1", "22:00,2", "24:00,3"], [(0, 1), (360, 2), (1320, 3)]),
        (["hour,v", "6,1", "18,2", "24,3"], [(360, 1), (1080, 2), (1440, 3)]),
        (["date,period,v", "2026-01-05,peak,1", "2026-01-06,off,2"], [(0, 1), (1440, 2)]),
        (["time,hour,period,v", "2026-01-05 08:30,9,2,1"], [(510, 1)]),
        (["date,hour,period,v", "2026-01-05,0,1,1", "2026-01-05,8,2,2"], [(0, 1), (480, 2)]),
        (["time,v", "05.01.2026 - 08:00,1", "05.01.2026 - 09:00,2"], [(480, 1), (540, 2)]),
    ],
)
def test_numbers_and_spans_of_a_day(read, lines, expected):
    assert read(lines, "2026-01-05")[0] == expected


def test_an_offset_is_not_a_span(read):
    lines = ["time,v", *(f"2026-01-05 0{hour}:00-05:00,{hour}" for hour in (1, 2, 3))]
    assert read(lines, "2026-01-05 06:00", "UTC")[0] == [(0, 1), (60, 2), (120, 3)]


def test_a_pattern_for_one_of_date_and_time_leaves_the_other_to_be_read(read):
    assert read(["date,time,v", "2026-01-06,0830,1"], "2026-01-06", time_format="%H%M")[0] == [(510, 1)]
    assert read(["date,time,v", "26-01-06,08:30,1"], "2026-01-06", time_format="%y-%m-%d")[0] == [(510, 1)]


def test_a_typical_year_is_moved_month_by_month(read):
    lines = ["time,v", "2012-02-28 12:00,1", "2012-02-29 12:00,9", "2007-03-01 12:00,2"]
    assert read(lines, "2026-02-28", year=2026)[0] == [(720, 1), (2160, 2)]


def test_missing_rows_are_noted(read):
    lines = ["time,v", *(f"2026-01-05 {hour}:00,1" for hour in range(24) if hour != 7)]
    assert "line 8 holds until 2026-01-05T08:00:00" in read(lines, "2026-01-05")[1]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["time,v", "2026-01-05 08:00,1", "2026-01-05 09:00,", "2026-01-05 10:00,1"], {}, "line 3.*is blank"),
        (["date,period,v", "2026-01-05,51,1"], {"period_min": 30}, "line 2.*beyond a day"),
        (["date,hour,minute,v", "2026-01-05,1,60,1"], {}, "line 2, column 'minute'"),
        (["date,hour_ending,v", "2026-01-05,0,1"], {}, "line 2.*cannot end an hour"),
        (["year,month,day,hour,v", "2026,2,30,0,1"], {}, "line 2.*is no date"),
        (["time,v", "2019-01-05 00:00,1", "2020-01-05 00:00,2"], {"year": 2026}, "several years"),
        (["time,v", "00:00,1"], {"year": 2026}, "`year` has no effect"),
        (["time,v", "00:00,1"], {"zone": "UTC"}, "times of day are on the local clock"),
        (["time,node,v", "00:00,a,1"], {"where": {"node": "b"}}, "asks for 'b'.*it has 'a'"),
        (["time,v", "00:00,1"], {"where": {"node": "b"}}, "`where` names the column 'node'"),
    ],
)
def test_faults(read, lines, options, message):
    with pytest.raises(InputError, match=message):
        read(lines, "2026-01-05", **options)


def test_a_document_may_name_its_zone_beside_the_table(read):
    document = '{"timezone": "GMT", "hourly": {"time": ["2026-01-05T00:00", "2026-01-05T01:00"], "v": [1, 2]}}'
    assert read([document], "2026-01-05", BERLIN)[0] == [(60, 1), (120, 2)]
