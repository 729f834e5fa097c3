"""A user who does just what each message says ends with the right figures.

The user here reads the settings out of a message, types the first that agrees with what they know of their file,
puts it where the message says, and tries again. They know facts, and never a key that no message has named.
"""

import json
import re
import tomllib

import pytest
import tomli_w

from online.errors import InputError
from scenarios.reading.load import load
from scenarios.reading.source import Source

UNKNOWN = "..."
FILES = {
    "grid/lines.csv": "from_bus,to_bus,r_ohm,x_ohm\n1,2,1,2\n2,3,1,2",
    "grid/loads.csv": "bus,load_mw,load_mvar\n2,2,0",
    "stations.csv": "id,bus,lat,lon\na,2,50,8",
    "trace.csv": "time,lat,lon\n2026-02-03 00:00,50,8",
    "profile.csv": "time,load_scale\n00:00,1",
    "links.csv": "time,rtt_ms\n0,80",
    "history.csv": "time,lat,lon\n2026-01-20 08:00,50,8",
}


def offered(message):
    """Yield each setting in a message as a dotted key and a value."""
    for key, text in re.findall(r"`([\w.]+) = ([^`]+)`", message):
        yield key, tomllib.loads("v = " + re.sub(r'(?<!")\.\.\.', f'"{UNKNOWN}"', text))["v"]
    for key, values in re.findall(r'set `([\w.]+)`(?: to ((?:(?:"[^"]*"|true|false)(?:, | or )?)+))?', message):
        for text in re.findall(r'"[^"]*"|true|false', values) or [f'"{UNKNOWN}"']:
            yield key, tomllib.loads(f"v = {text}")["v"]


def completed(value, fact):
    """Return the value with its gaps filled in, or None if it disagrees with the fact."""
    if isinstance(value, dict) and isinstance(fact, dict):
        entries = {key: completed(each, fact.get(key)) for key, each in value.items()}
        return None if None in entries.values() else entries
    return fact if value == UNKNOWN or str(value) == str(fact) else None


def follow(folder, files, facts, start=None):
    """Load a scenario with these files, following the advice in each error. Return it and the errors."""
    for name, text in (FILES | files).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text + "\n", encoding="utf-8")
    feeder = {"base_kv": 10}
    document = {
        "time": {},
        "stations": {"file": "stations.csv"},
        "grid": {"feeder": "grid", "profile": {"file": "profile.csv"}},
        "demand": {"trace": "trace.csv"},
        "network": {"links": {"file": "links.csv"}},
        "forecast": {"history": {"file": "history.csv"}},
    }
    source, messages = Source("s.toml", document, folder).override(start or {}), []
    while True:
        (folder / "grid/feeder.toml").write_text(tomli_w.dumps(feeder), encoding="utf-8")
        try:
            return load(source), messages
        except InputError as error:
            message = str(error)
        assert message not in messages, "the advice changed nothing"
        messages.append(message)
        choices = [(key, completed(value, facts.get(key))) for key, value in offered(message)]
        choices = [(key, value) for key, value in choices if value is not None]
        assert choices, message
        key, value = choices[0]
        if table := re.search(r"\(under \[(\w+)\] in feeder.toml\)$", message):
            feeder.setdefault(table[1], {})[key] = value
        else:
            place = "" if "." in key else re.search(r"\((?:under \[|in )([\w.]+)[^()]*\)$", message)[1] + "."
            source = source.override({place + key: value})


def scales(name):
    return lambda scenario: [getattr(scenario.conditions(3600 * hour), f"{name}_scale") for hour in range(3)]


def hourly(header, *cells, day="2026-02-03"):
    return {"profile.csv": "\n".join([header, *(f"{day} 0{hour}:00,{cell}" for hour, cell in enumerate(cells))])}


def request_times(scenario):
    return [scenario.calendar.iso(time_s)[:16] for time_s in scenario.demand.time_s]


def load_mw(scenario):
    return [sum(bus.load_mw for bus in scenario.feeder.buses)]


def buses(scenario):
    return [station.bus for station in scenario.stations]


def night(day, *hours):
    rows = (f"{day} 0{hour}:00,{value}" for value, hour in enumerate(hours, 1))
    return {"profile.csv": "\n".join(["time,price_scale", *rows]), "trace.csv": f"time,lat,lon\n{day},50,8"}


SKIPPED_HOUR = "\n".join(["time,price_scale", *(f"2026-03-29 0{h}:00,{v}" for h, v in enumerate("12-3"))])
# The feeder's energy costs the default of 30 $/MWh, and its load is 2 MW.
CASES = {
    "a price in $/MWh": (
        hourly("time,price ($/MWh)", 120, -15, 30),
        {"columns": {"price_scale": "price ($/MWh)"}},
        *(scales("price"), [4, -0.5, 1]),
    ),
    "a price in cents": (
        hourly("time,Arbeitspreis [ct/kWh]", 12, 6, 3),
        {"columns": {"price_scale": "Arbeitspreis [ct/kWh]"}},
        *(scales("price"), [4, 2, 1]),
    ),
    "a price with no unit": (
        hourly("time,RRP", 120, 60, 30),
        {"columns": {"price_scale": "RRP"}, "units": {"price_scale": "$/MWh"}},
        *(scales("price"), [4, 2, 1]),
    ),
    "money under a plain header": (
        hourly("time,Rate", "$0.12", "($0.03)", "$ -"),
        {"columns": {"price_scale": "Rate"}, "units": {"price_scale": "$/kWh"}},
        *(scales("price"), [4, -1, 0]),
    ),
    "a factor for feeder A": (
        hourly("time,Load (A)", 0.5, 1, 1.5),
        {"columns": {"load_scale": "Load (A)"}, "units": {"load_scale": ""}},
        *(scales("load"), [0.5, 1, 1.5]),
    ),
    "a few seconds under the header slot": (
        {"trace.csv": "date,slot,lat,lon\n2026-02-03,0,50,8\n2026-02-03,120,50,8"},
        {"time_format": "seconds"},
        *(request_times, ["2026-02-03T00:00", "2026-02-03T00:02"]),
    ),
    "a price under the header MW": (
        hourly("time,POS,MW", "1,120", "1,60", "1,30"),
        {"columns": {"price_scale": "MW"}, "units": {"price_scale": "$/MWh"}},
        *(scales("price"), [4, 2, 1]),
    ),
    "the feeder's own load": (
        hourly("time,Load (kW)", 1000, 2000, 500),
        {"columns": {"load_scale": "Load (kW)"}, "base": {"load_scale": 2000}},
        *(scales("load"), [0.5, 1, 0.25]),
    ),
    "a country's load and its price": (
        hourly("time,TOTALDEMAND,Price (AUD/MWh)", "4000,30", "8000,30", "6000,30"),
        {
            "columns": {"load_scale": "TOTALDEMAND", "price_scale": "Price (AUD/MWh)"},
            "base": {"load_scale": "peak"},
        },
        *(scales("load"), [0.5, 1, 0.75]),
    ),
    "the watts of an array": (
        hourly("time,P,T2m", "0,3", "400,4", "800,5"),
        {"columns": {"pv_scale": "P"}, "base": {"pv_scale": 1000}},
        *(scales("pv"), [0, 0.4, 0.8]),
    ),
    "several series by two columns": (
        {
            "profile.csv": "time,node,kind,price_scale\n"
            + "\n".join(
                f"0{h}:00,{node},{kind},{h + 3 * n + 6 * k}"
                for h in range(3)
                for n, node in enumerate(("EAST", "WEST"))
                for k, kind in enumerate(("LMP", "MCC"))
            )
        },
        {"where": {"node": "EAST", "kind": "LMP"}},
        *(scales("price"), [0, 1, 2]),
    ),
    "a day for each month": (
        {"profile.csv": "month,hour,pv_scale\n" + "\n".join(f"{m},{h},{m * h}" for m in (2, 3) for h in range(3))},
        {"where": {"month": "2"}},
        *(scales("pv"), [0, 2, 4]),
    ),
    "periods under an unknown header": (
        {"profile.csv": "Tag,Nr,price_scale\n" + "\n".join(f"03/02/2026,{n},{n}" for n in range(1, 7))},
        {"columns": {"time": "Nr", "date": "Tag"}, "period_min": 30, "time_format": "day-first"},
        *(scales("price"), [1, 3, 5]),
    ),
    "hours under an unknown header": (
        {"profile.csv": "date,Std,price_scale\n" + "\n".join(f"2026-02-03,{h},{h}" for h in range(1, 25))},
        {"columns": {"time": "Std", "date": "date", "load_scale": "", "pv_scale": ""}, "time_format": "hours"},
        *(scales("price"), [1, 2, 3]),
    ),
    "a spreadsheet's dates": (
        {"profile.csv": "date,hour,price_scale\n" + "\n".join(f"46056,{h},{h + 1}" for h in range(3))},
        {"time_format": "excel"},
        *(scales("price"), [1, 2, 3]),
    ),
    "a few periods": (
        {"profile.csv": "date,period,price_scale\n" + "\n".join(f"2026-02-03,{n},{n}" for n in range(1, 7))},
        {"period_min": 30},
        *(scales("price"), [1, 3, 5]),
    ),
    "bare minutes": (
        {"profile.csv": "time,price_scale\n0,1\n60,2\n120,3"},
        {"time_format": "minutes"},
        *(scales("price"), [1, 2, 3]),
    ),
    "another year": (hourly("time,pv_scale", 1, 2, 3, day="2019-02-03"), {"year": 2026}, scales("pv"), [1, 2, 3]),
    "a repeated hour": (night("2026-10-25", 0, 2, 2), {"time.zone": "Europe/Berlin"}, scales("price"), [1, 1, 2]),
    "a blank hour": (
        night("2026-03-29") | {"profile.csv": SKIPPED_HOUR},
        {"time.zone": "Europe/Berlin"},
        *(scales("price"), [1, 2, 3]),
    ),
    "a misspelt scale": (
        hourly("time,laod_scale", 1, 0.5, 1),
        {"columns": {"load_scale": "laod_scale"}},
        *(scales("load"), [1, 0.5, 1]),
    ),
    "a trace with no header": (
        {"trace.csv": "7,2026-02-03T08:00,50.1,8.1\n8,2026-02-03T09:00,50.1,8.1"},
        {"columns": {"request": 1, "time": 2, "lat": 3, "lon": 4}},
        *(request_times, ["2026-02-03T08:00", "2026-02-03T09:00"]),
    ),
    "a profile with no header": (
        {"profile.csv": "00:00;0,5\n01:00;0,75"},
        {"columns": {"time": 1, "load_scale": 2}},
        *(scales("load"), [0.5, 0.75, 0.75]),
    ),
    "an early stray": (
        {"trace.csv": "time,lat,lon\n2026-02-03 08:00,50,8\n1970-01-01 00:00,50,8\n2026-02-03 09:00,50,8"},
        {"since": "2026-02-03"},
        *(request_times, ["2026-02-03T08:00", "2026-02-03T09:00"]),
    ),
    "a late stray": (
        {"trace.csv": "time,lat,lon\n2026-02-03 08:00,50,8\n2099-12-31 00:00,50,8\n2026-02-03 09:00,50,8"},
        {"until": "2026-02-04"},
        *(request_times, ["2026-02-03T08:00", "2026-02-03T09:00"]),
    ),
    "swapped degrees and doubtful dates": (
        {"trace.csv": "called,lat,lon\n03/02/2026 08:00,8,50"},
        {"columns": {"time": "called", "lat": "lon", "lon": "lat"}, "time_format": "day-first"},
        *(request_times, ["2026-02-03T08:00"]),
    ),
    "degrees under x and y": (
        {"trace.csv": "time,X,Y\n2026-02-03 08:00,8,50"},
        {"columns": {"lat": "Y", "lon": "X"}},
        *(request_times, ["2026-02-03T08:00"]),
    ),
    "a clock under an unknown header": (
        {"trace.csv": "date,heure,lat,lon\n2026-02-03,08:30,50,8"},
        {"columns": {"time": "heure", "date": "date"}},
        *(request_times, ["2026-02-03T08:30"]),
    ),
    "a history with no year": (
        {"history.csv": "month,day,hour,minute,lat,lon\n1,20,8,10,50,8\n1,20,8,50,50,8"},
        {"year": 2026},
        *(lambda scenario: [scenario.history_per_hour[0, 8]], [2]),
    ),
    "round trips in seconds": (
        {"links.csv": "time,answer (s)\n0,0.08"},
        {"columns": {"round_trip_ms": "answer (s)"}},
        *(lambda scenario: scenario.links.measured_ms.tolist(), [80]),
    ),
    "stations at one bus": ({"stations.csv": "id,lat,lon\na,50,8\nb,50,8"}, {"bus": 3}, buses, ["3", "3"]),
    "stations each at its bus": (
        {"stations.csv": "id,lat,lon\na,50,8\nb,50,8\nc,50,8"},
        {"bus": {"a": 2, "b": 3, "c": 2}},
        *(buses, ["2", "3", "2"]),
    ),
    "two lists in a document": (
        {
            "stations.csv": json.dumps(
                {key: [{"id": "a", "bus": bus, "lat": 50, "lon": 8}] for key, bus in (("open", 3), ("shut", 2))}
            )
        },
        {"sheet": "open"},
        *(buses, ["3"]),
    ),
    "a misspelt load in kW": (
        {"grid/loads.csv": "bus,lod_kw\n2,12"},
        {"columns": {"load_kw": "lod_kw"}},
        *(load_mw, [0.012]),
    ),
    "loads under unknown headers": (
        {"grid/loads.csv": "Knoten,Leistung [kW]\n2,12"},
        {"columns": {"bus": "Knoten", "load_mw": "Leistung [kW]"}},
        *(load_mw, [0.012]),
    ),
    "loads in kW with no header": (
        {"grid/loads.csv": "2,12\n3,8"},
        {"columns": {"bus": 1, "load_kw": 2}},
        *(load_mw, [0.02]),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice_gives_the_right_result(tmp_path, name):
    files, facts, observe, expected = CASES[name]
    scenario, messages = follow(tmp_path, files, facts)
    assert messages
    assert observe(scenario) == pytest.approx(expected)


def test_a_file_on_standard_time_is_told_from_the_local_clock(tmp_path):
    files, berlin = night("2026-03-29", 0, 1, 2, 3), {"time.zone": "Europe/Berlin"}
    scenario, _ = follow(tmp_path, files, {"zone": "standard"}, berlin)
    assert scenario.profile.times_s == (0, 3600, 7200, 10800)


@pytest.mark.parametrize("stray", ["1970-01-01", "2099-12-31"])
def test_a_stray_date_is_named_by_its_line(tmp_path, stray):
    files = {"trace.csv": f"time,lat,lon\n2026-02-03 08:00,50,8\n{stray} 00:00,50,8\n2026-02-03 09:00,50,8"}
    _, (message,) = follow(tmp_path, files, {"since": "2026-02-03", "until": "2026-02-04"})
    assert f"trace.csv, line 3: {stray}" in message


def test_a_factor_in_grid_that_already_converts_the_unit_is_not_applied_twice(tmp_path):
    start = {"grid.profile.columns": {"price_scale": "price ($/MWh)"}, "grid.price_scale": 1 / 30}
    scenario, _ = follow(tmp_path, hourly("time,price ($/MWh)", 120, 60, 30), {}, start)
    assert scales("price")(scenario) == pytest.approx([4, 2, 1])
    assert any("grid.price_scale" in note for note in scenario.notes)


@pytest.mark.parametrize(("intervals", "noted"), [(96, False), (97, True)])
def test_a_record_that_ends_before_the_run_is_noted(tmp_path, intervals, noted):
    files = {"profile.csv": "time,load_scale\n" + "\n".join(f"2026-02-03 {hour}:00,1" for hour in range(24))}
    scenario, _ = follow(tmp_path, files, {}, {"time.intervals": intervals})
    assert any("ends before the run" in note for note in scenario.notes) == noted
