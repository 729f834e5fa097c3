"""Tables of prices. But for the downloaded one, their values are made up, in the shapes that markets publish."""

import csv
import re
import tomllib
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from online.errors import InputError
from scenarios import bundled
from scenarios.calendar import Calendar, time_zone
from scenarios.reading.currency import currency_of
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.prices import read_prices
from scenarios.reading.inputs.prices.coverage import Span
from tests.scenarios.reading.inputs.test_series import periods

MONDAY, BERLIN = "2026-01-05", "Europe/Berlin"


class Read:
    """A table as it is read for a run of so many `hours`, whose stations have these `ids` or `price_node`s."""

    def __init__(self, path, start=MONDAY, run_zone=None, hours=1, ids=("a",), nodes=(), **options):
        self.calendar, notes = Calendar(datetime.fromisoformat(start), time_zone(run_zone)), []
        span = Span(3600 * hours, 3600 * hours)
        self.prices, texts = read_prices(
            path, TableOptions(**options), self.calendar, span, nodes or ids, nodes, notes
        )
        self.notes, self.currency = " ".join(notes), currency_of("", None, texts)

    def at(self, *hours, node="a"):
        return [round(self.prices[node].step_at(3600 * hour, self.calendar)[0], 9) for hour in hours]


def hourly(hours, first=MONDAY):
    """A table whose price is the number of its hour."""
    start = datetime.fromisoformat(first)
    return ["time,price_per_kwh", *(f"{start + timedelta(hours=hour)},{hour}" for hour in hours)]


# Each has its name, zone, step in minutes, currency and a kWh's share of its prices; its header; and its rows
# for a period. The price at node X is v, and any other is w.
MARKETS = """
ENTSO-E; Europe/Berlin; 60; EUR; 0.001
MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|DE-LU
{start:%d.%m.%Y %R} - {end:%d.%m.%Y %R},{v},EUR,

ENTSO-E by quarters; Europe/Berlin; 15; EUR; 0.001
MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)
{start:%d/%m/%Y %T}{labels[0]} - {end:%d/%m/%Y %T}{labels[1]},X,Without Sequence,{v},

Nord Pool; Europe/Berlin; 15; SEK; 0.001
Delivery Start (CET);Delivery End (CET);W Price (SEK);X Price (SEK)
{start:%d.%m.%Y %T};{end:%d.%m.%Y %T};{w};{comma}

SMARD; Europe/Berlin; 60; EUR; 0.001
Datum von;Datum bis;W [€/MWh] Originalauflösungen;X [€/MWh] Originalauflösungen
{start:%d.%m.%Y %R};{end:%d.%m.%Y %R};-;{comma}

PJM; America/New_York; 60; $; 0.001
datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,zone,system_energy_price_da,total_lmp_da
{utc:%m/%d/%Y %I:%M:%S %p},{start:%m/%d/%Y %I:%M:%S %p},1,W,,{w},{w}
{utc:%m/%d/%Y %I:%M:%S %p},{start:%m/%d/%Y %I:%M:%S %p},2,X,,{w},{v}

NYISO; America/New_York; 60; $; 0.001
Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)
{start:%m/%d/%Y %R},W,1,{w},1
{start:%m/%d/%Y %R},X,2,{v},1

ERCOT; America/Chicago; 60; $; 0.001
DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag
{start:%m/%d/%Y},{ending:02}:00,W, {w},{flag}
{start:%m/%d/%Y},{ending:02}:00,X, {v},{flag}

ERCOT real-time; America/Chicago; 15; $; 0.001
DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice,DSTFlag
{start:%m/%d/%Y},{ending},{quarter},X,{v},{flag}

CAISO; America/Los_Angeles; 60; $; 0.001
INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE_ID,NODE,LMP_TYPE,MW
{utc:%FT%T}-00:00,{utc_end:%FT%T}-00:00,{start:%F},{ending_or_25},X,X,MCC,{w}
{utc:%FT%T}-00:00,{utc_end:%FT%T}-00:00,{start:%F},{ending_or_25},X,X,LMP,{v}

AEMO; Australia/Sydney; 5; AUD; 0.001
REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE
X,{aest_end:%Y/%m/%d %T},{w},{v},TRADE

Octopus Agile; Europe/London; 30; GBP; 0.01
value_exc_vat,value_inc_vat,valid_from,valid_to,payment_method
{w},{v},{utc:%FT%TZ},{utc_end:%FT%TZ},
"""
CHANGES = {"America": ("2026-03-08", "2026-11-01"), "Australia": ("2026-10-04", "2026-04-05")}


@pytest.mark.parametrize("market", MARKETS.strip().split("\n\n"), ids=lambda market: market.partition(";")[0])
def test_an_export_needs_no_option_even_when_the_clocks_change(write, market):
    title, header, *forms = market.split("\n")
    _, zone, minutes, currency, share = title.split("; ")
    for day in CHANGES.get(zone.partition("/")[0], ("2026-03-29", "2026-10-25")):
        fields = list(periods(day, zone, int(minutes)))
        values = [n / 2 - 3 for n in range(len(fields))]
        rows = [
            form.format(**each, v=v, w=999, comma=str(v).replace(".", ","))
            for each, v in zip(fields, values, strict=True)
            for form in forms
        ]
        step_h = int(minutes) / 60
        read = Read(write(header, *rows), day, zone, round(step_h * len(fields)), ["X"])
        middles = (np.arange(len(fields)) + 0.5) * step_h
        assert read.at(*middles, node="X") == pytest.approx(float(share) * np.array(values)), day
        assert (read.currency, "no price" in read.notes) == (currency, False)


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["Europe/Amsterdam", None])
def test_the_dutch_prices_are_right_at_every_hour(zone):
    path, expected = bundled.downloaded("nl_prices.csv"), {}
    with path.open(newline="") as file:
        for _, utc, _, price in list(csv.reader(file))[1:]:
            if utc:
                moment = datetime.strptime(utc, "%d/%m/%Y %H:%M") if "/" in utc else datetime.fromisoformat(utc)
                expected[(moment - datetime(2023, 9, 10, 22)) / timedelta(hours=1)] = float(price) / 1000
    read = Read(path, "2023-09-11", zone, 72)
    assert read.at(*expected) == pytest.approx(list(expected.values()))
    assert (read.currency, "no price" in read.notes, "line 76682" in read.notes) == ("EUR", False, True)


@pytest.mark.parametrize("zone", [BERLIN, None])
def test_two_files_joined_with_an_overlap_and_a_row_with_no_time(write, zone):
    utc = [datetime(2026, 7, 13) + timedelta(hours=hour) for hour in range(8)]
    old, new = (
        [f"{at:{form}},{at + timedelta(hours=2):{form}},{at.hour}" for at in utc]
        for form in ("%F %T", "%d/%m/%Y %R")
    )
    path = write("Datetime (UTC),Datetime (Local),Price (EUR/kWh)", *old[:5], ",,0.0", *new[2:])
    read = Read(path, "2026-07-13 02:00", zone, 8)
    assert read.at(*range(8)) == list(range(8))
    assert "1 row(s) with no time, from line 7" in read.notes


@pytest.mark.parametrize(
    ("header", "cell", "currency"),
    [
        ("Preis (ct/kWh)", "25", None),
        ("Agile Import price (p/kWh)", "25", "GBP"),
        ("DE/LU [€/MWh]", "250", "EUR"),
        ("price_per_kwh", "£0.25", "GBP"),
        ("price_usd_per_mwh", "250", "USD"),
    ],
)
def test_units(write, header, cell, currency):
    read = Read(write(f"time,tariff,{header}", f"00:00,peak,{cell}"))
    assert (read.at(5), read.currency) == ([0.25], currency)


@pytest.mark.parametrize(("header", "currency"), [("price", None), ("Price (EUR)", "EUR"), ("a", None)])
def test_each_advice_on_a_missing_unit_works(write, header, currency):
    path = write(f"time,{header}", "00:00,20")
    with pytest.raises(InputError, match=r"line 1.*does not say how much energy") as refused:
        Read(path)
    reads = [Read(path, **tomllib.loads(advice)) for advice in re.findall("`(.*?)`", str(refused.value))]
    assert [(*read.at(0), read.currency) for read in reads] == [(price, currency) for price in (20, 0.02, 0.2)]


@pytest.mark.parametrize(
    "lines",
    [
        ["time,station,price_per_kwh", "00:00,A,1", "00:00,b,2", "07:00,b,3", "00:00,c,9"],
        ["time,b (ct/kWh),a (EUR/kWh),c (EUR/kWh)", "00:00,200,1,9", "07:00,300,1,9"],
        ["time,price_per_kwh,a_per_kwh,b_per_kwh", "0,9,1,2", "25200,9,1,3"],
    ],
)
def test_each_station_has_its_rows_or_its_column(write, lines):
    read = Read(write(*lines), ids=["a", "b"])
    assert (read.at(0, 8), read.at(0, 8, node="b")) == ([1, 1], [2, 3])


def test_one_series_serves_all_and_labels_that_are_no_stations_do_not_matter(write):
    named = Read(write("time,name,price_per_kwh", "07:00,peak,3", "22:00,night,1"), ids=["a", "b"])
    assert named.at(0, 8, node="b") == [1, 3]
    path = write("time,node,price_per_kwh", "00:00,N,1", "00:00,S,2")
    with pytest.raises(InputError, match=r'`where = { node = "N" }`'):
        Read(path)
    assert Read(path, where={"node": "S"}).at(0) == [2]


@pytest.mark.parametrize(
    ("lines", "run", "message"),
    [
        (["time,station,price_per_kwh", "00:00,a,1"], {"ids": ["a", "b"]}, "no row for 'b', only for 'a'"),
        (["time,station,price_per_kwh", "00:00,x,1", "07:00,y,1"], {}, "no row for 'a'"),
        (["time,station,price_per_kwh", "00:00,a,1", "07:00,,2"], {}, "line 3, column 'station'"),
        (["time,node,price_per_kwh", "00:00,N,1"], {"nodes": ["S"]}, "no row for 'S'"),
        (["time,price_per_kwh", "00:00,1"], {"nodes": ["S"]}, "no column is headed 'S'"),
        (["time,a ($/kWh)", "00:00,1"], {"ids": ["a", "b"]}, "none for 'b'"),
        (["time,N ($/kWh),S ($/kWh)", "00:00,1,2"], {}, "are all prices"),
        (["time,price_per_kwh"], {}, "no prices"),
        (["time,price_per_kwh", "00:00,1", "07:00,"], {}, "line 3.*is blank"),
        (["time,price_per_kwh", "2026-01-01,1", ",2", "2026-03-01,3"], {}, "line 3, column 'time'"),
        (["time,price_per_kwh", "00:00,1e300"], {}, "line 2.*too large"),
        (["from,to,price_per_kwh", "2025-01-01,2026-01-05,1"], {"hours": 25}, "end at 2026-01-06T00"),
        (["from,to,price_per_kwh", "2025-01-01,2026-01-03,1", "2026-02-01,,1"], {}, "no price from 2026-01-04"),
        (hourly(range(1, 9)), {}, "run from 2026-01-05T01:00:00 to .*, but the run starts at"),
        (hourly(range(-9, 0)), {}, "to 2026-01-05T00:00:00, but the run starts at"),
        (hourly(range(9), "2025-01-05"), {}, "`year = 2026`"),
        (hourly(range(6)), {"hours": 6.25}, "end at 2026-01-05T06:00:00, but the run lasts until .*06:15"),
        (hourly([*range(9), *range(12, 30)]), {"hours": 10}, "after line 10: no price from .*09:00:00 to .*12:00"),
        (hourly([*range(-30, -2), *range(1, 9)]), {}, "no price from 2026-01-04T22"),
        ([*hourly([-48]), "2026-01-04,", "2026-02-01,3"], {}, "no price from 2026-01-04T00"),
    ],
)
def test_faults(write, lines, run, message):
    with pytest.raises(InputError, match=message):
        Read(write(*lines), **run)


@pytest.mark.parametrize("blank", [[], ["2026-01-05 07:00:00,n/e"]])
def test_a_short_gap_is_bridged_and_is_noted_only_if_it_is_in_the_run(write, blank):
    path = write(*hourly([*range(7), *range(8, 30), *range(900, 930)]), *blank)
    read = Read(path, hours=24)
    assert read.at(6, 7, 8) == [6, 6, 8]
    assert "no price from 2026-01-05T07:00:00 to 2026-01-05T08:00:00, so that of line 8 holds on" in read.notes
    assert Read(path, hours=7).notes == Read(path, "2026-01-05 08:00", hours=22).notes == ""


def test_a_clock_change_is_noted_only_near_the_run(write):
    first = datetime(2026, 10, 22, tzinfo=UTC)
    local = [(first + timedelta(hours=hour)).astimezone(time_zone(BERLIN)) for hour in range(96)]
    path = write("time,price_per_kwh", *(f"{moment:%F %R},1" for moment in local))
    noted = ["repeats" in Read(path, f"2026-10-{day} 02:00", BERLIN, 12).notes for day in (22, 25)]
    assert noted == [False, True]


@pytest.mark.parametrize(("header", "late"), [("time", 0), ("interval_end", 1)])
def test_a_market_that_goes_from_hours_to_quarters_has_no_gaps(write, header, late):
    edges = [*range(-2, 6), *np.arange(6, 12.1, 0.25).tolist()]
    times = [datetime(2026, 1, 5) + timedelta(hours=edge) for edge in edges[late : len(edges) - 1 + late]]
    read = Read(write(f"{header},price_per_kwh", *(f"{at},{edges[n]}" for n, at in enumerate(times))), hours=12)
    assert (read.at(0, 5.9, 6, 6.3, 11.9), "no price" in read.notes) == ([0, 5, 6, 6.25, 11.75], False)


def test_a_contract_holds_on_with_a_note(write):
    path = write("valid_from,price_per_kwh", "2025-12-01,1", "2026-01-06,0")
    assert (Read(path, hours=48).at(23, 24, 9999), Read(path, hours=48).notes) == ([1, 0, 0], "")
    assert "from 2026-01-06T00:00:00, is taken to hold" in Read(path, "2026-06-01").notes


def test_hours_that_stop_short_of_a_day_are_noted(write):
    read = Read(write("time,price_per_kwh", *(f"{hour}:00,{hour}" for hour in range(12))))
    assert "line 13 holds from 11:00 until 00:00" in read.notes


@pytest.mark.parametrize(
    "lines",
    [
        "days,time,price_per_kwh|Mon-Fri,07:00,3|Mon-Fri,22:00,1|weekend,00:00,2",
        "day,time,price_per_kwh|weekdays,07:00-22:00,3|weekdays,22:00-07:00,1|Sat & Sun,00:00-24:00,2",
        "Day type,From,To,price_per_kwh|Monday to Friday,7,22,3|Mo-Fr,22,7,1|Sat/Sun,0,24,2",
        "days,start,end,price_per_kwh|workday,7:00 AM,9:59 PM,3|workday,10 PM,6:59 AM,1|weekend,0:00,23:59,2",
        "day,hour,price_per_kwh|weekday,7,3|weekday,22,1|Saturday,0,2|Sunday,0,2",
    ],
)
def test_weekdays_and_weekends(write, lines):
    read = Read(write(*lines.split("|")), "2026-03-27", BERLIN)  # A Friday, before a Sunday of 23 hours.
    assert read.at(6.9, 7, 22, 23.9, 24, 36, 70.9, 71, 77.9, 78) == [1, 3, 1, 1, 2, 2, 2, 1, 1, 3]


@pytest.mark.parametrize(
    ("header", "summer", "winter"), [("season", "Jun-Sep", "October - May"), ("month", "6-9", "1-5 10-12")]
)
def test_seasons(write, header, summer, winter):
    rows = [f"{summer},all,00:00,1", f"{summer},Mon-Fri,16:00,5", f"{winter},all,00:00,2"]
    read = Read(write(f"{header},days,time,price_per_kwh", *rows), "2026-09-30")  # A Wednesday.
    assert read.at(0, 17, 24, 41, -72 + 17, -24 * 122 + 17) == [1, 5, 2, 2, 1, 2]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("days,time,price_per_kwh|Mon-Fri,07:00,3", "no row gives a price on a Saturday"),
        ("months,time,price_per_kwh|Jan-Nov,07:00,3", "no row gives a price in December"),
        ("season,time,price_per_kwh|summer,07:00,3", "line 2.*does not name months"),
        ("days,time,price_per_kwh|all,07:00,3|holiday,00:00,1", "line 3.*holidays"),
        ("days,time,price_per_kwh|0-4,07:00,3", "does not name days"),
        ("days,time,price_per_kwh|Mon-Fri,07:00,3|,22:00,1", "line 3.*is blank"),
        ("days,time,price_per_kwh|all,07:00,3|Sun,07:00,1", "line 3.*also on line 2"),
        ("applies,time,price_per_kwh|weekday,07:00,3|weekend,00:00,1", 'days = "applies"'),
        ("name,time,price_per_kwh|peak,07:00,3|weekend,00:00,1", "tell days apart"),
        ("date,days,time,price_per_kwh|2026-01-01,Sun,07:00,3", "'days' needs times of day"),
        ("period,time,price_per_kwh|summer peak,07:00,3|winter,00:00,1", "tell months apart"),
        ("time,price_per_kwh,weekend_price|07:00,3,1", "tell days apart"),
        ("time,weekday ($/kWh),weekend ($/kWh)|07:00,3,1", "rows with `days`"),
        ("time,price_per_kwh|07:00-09:00,3|17:00-20:00,4|20:00-07:00,1", "line 2.*next begins at 17:00"),
        ("from,to,price_per_kwh|00:00,24:00,1|17:00,20:00,4", "line 2.*next begins at 17:00"),
    ],
)
def test_times_of_use_that_are_unclear_are_refused(write, lines, message):
    with pytest.raises(InputError, match=message):
        Read(write(*lines.split("|")))
