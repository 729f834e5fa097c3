"""A scenario's tariff, from its keys and its files."""

import re
import tomllib
from pathlib import Path

import pytest

from online.errors import InputError
from scenarios.reading.check import cautions
from scenarios.reading.first_release import with_first_tables
from scenarios.reading.load import load, load_operator
from scenarios.reading.source import Source, parse_settings
from tests import small

HOURS = "time,Price (EUR/kWh)\n" + "".join(f"2026-01-05 {hour:02}:00,0.{hour + 1}\n" for hour in range(3))
FILES = {
    "hours.csv": HOURS,
    "bare.csv": "time;price\n00:00;250,5\n",
    "dollars.csv": "time,price ($/kWh)\n00:00,0.2\n",
    "sites.csv": "id,x_km,y_km,Energy price (EUR/kWh)\na,0,0,0.3\nb,1,0,\n",
}


@pytest.fixture
def town(tmp_path):
    def town(*settings):
        """The source of a run of one hour, after each of these arguments of `--set` in turn."""
        for name, text in FILES.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        source = Source.read(small.write(tmp_path, demand__count=1, time__intervals=4))
        for setting in settings:
            source = source.override(parse_settings([setting]))
        return source

    return town


def first_hour(source):
    return load(source).tariff.price_per_kwh(0, 3600).round(9).tolist()


def test_a_station_may_have_its_own_terms_and_the_surcharge_is_for_all(town):
    own = ("stations.b.energy_per_kwh=-0.5", "stations.b.demand_per_kw=0")
    source = town("tariff.energy=hours.csv", "tariff.surcharge_per_kwh=0.1", "tariff.demand_per_kw=12", *own)
    assert (first_hour(source), load(source).tariff.demand_per_kw.tolist()) == ([0.2, -0.4], [12, 0])


def test_set_goes_from_a_number_to_a_file_with_options_and_back(town):
    to_file = ("tariff.energy=1", "tariff.energy=bare.csv", "tariff.energy.units.price=EUR/MWh")
    assert first_hour(town(*to_file)) == [0.2505, 0.2505]
    assert first_hour(town(*to_file, "tariff.energy=0")) == [0, 0]
    assert load(town(*to_file, "tariff=", "tariff.demand_per_kw=")).tariff is None


def test_dropping_the_grid_drops_what_needs_it(town):
    parts = ("pv=[{bus=2,p_max_mw=1}]", "generators=[{bus=1}]", "faults.utility_outages=[{from_min=1}]")
    assert not load(town(*parts, "grid=", "grid.profile=")).has_grid
    for part in parts:
        with pytest.raises(InputError, match=r"has no effect without \[grid\]"):
            load(town("grid=", part))


def test_a_saved_scenario_has_its_prices_even_if_they_were_downloaded(town, tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDSWAP_DATA", str(data := tmp_path / "data"))
    source = town("tariff.energy=nl_prices.csv", "tariff.energy.decimal=.")
    with pytest.raises(InputError, match="gridswap fetch"):
        load(source)
    data.mkdir()
    (data / "nl_prices.csv").write_text(HOURS)
    saved = source.save(tmp_path / "saved")
    (data / "nl_prices.csv").unlink()
    assert first_hour(Source.read(saved)) == [0.1, 0.1]


@pytest.mark.parametrize(
    ("settings", "currency"),
    [
        ("tariff.energy=0.2", "$"),
        ("tariff.energy=hours.csv", "EUR"),
        ("tariff.energy=hours.csv tariff.currency=€", "€"),
        ("tariff.energy=dollars.csv tariff.currency=SGD", "SGD"),
        ("tariff.energy=0.2 grid= stations=sites.csv", "EUR"),
        ("tariff.energy=0.2 grid= stations=sites.csv stations.bays=3", "EUR"),
    ],
)
def test_currency(town, settings, currency):
    assert load(town(*settings.split())).currency == currency


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("tariff.energy=hours.csv tariff.currency=USD", "is USD, but the prices are in EUR"),
        ("tariff.energy=hours.csv tariff.currency=ZAR", "is ZAR, but the prices are in EUR"),
        ("tariff.energy=dollars.csv grid= stations=sites.csv", r"in \$ and EUR"),
        ("tariff.energy=hours.csv time.intervals=13", r"hours\.csv: its prices end at 2026-01-05T03:00"),
        ("tariff.energy=bare.csv", r"bare\.csv, line 1: .*\(in tariff\.energy = "),
        ("tariff.demand_per_kw=1 stations.a.energy_per_kwh=1", "energy is missing, and station 'b'"),
        ("tariff.energy=0,25", "plain number"),
        ("tariff.energy=2026.csv", r"2026\.csv(?!.*plain number)"),
        ("tariff.energy_per_kwh=1", r"did you mean energy\?"),
        ("tariff.energy={file='bare.csv',unit=1}", r"tariff\.energy\.unit; did you mean units"),
        ("tariff.energy=hours.csv tariff.energy.read_as='0.1.0'", "read_as has no effect"),
    ],
)
def test_faults(town, settings, message):
    with pytest.raises(InputError, match=message):
        load(town(*settings.split()))


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ("stations.a.demand_per_kw=3", r"without \[tariff\].*demand_per_kw"),
        ("tariff.energy=1 stations.energy_per_kwh=1", "tariff.energy has no effect"),
        ("tariff.energy=1 stations.price_node=N", "price_node has no effect"),
        ("tariff.energy=80", r"80 \$ a kWh"),
        ("tariff.energy=dollars.csv tariff.energy.units.price=$/MWh", r"0.0002 \$ a kWh"),
        ("tariff.energy=bare.csv tariff.energy.units.price=ct/kWh", "set tariff.currency"),
        ("tariff.energy=hours.csv time.intervals= time.start=2026-01-05T02:00:00", "if the run goes on"),
        ("stations.a.connection_kw=0.5", "connection_kw of 'a' is below"),
        ("grid= faults.utility_delay_ms=5", "utility_delay_ms has no effect"),
    ],
)
def test_notes(town, settings, note):
    scenario = load(town(*settings.split()))
    assert re.search(note, " ".join([*scenario.notes, *cautions(scenario)]))


def test_prices_that_just_cover_the_run_or_are_in_a_small_currency_need_no_note(town):
    assert load(town("tariff.energy=hours.csv", "time.intervals=12")).notes == ()
    assert load(town("tariff.energy=30", "tariff.currency=JPY")).notes == ()


def test_the_operator_alone_is_refused_prices_that_ended_days_ago(town):
    with pytest.raises(InputError, match="but the run starts at"):
        load_operator(town("tariff.energy=hours.csv", "time.start=2026-01-07"))


def test_a_run_of_the_first_release_is_read_without_the_connections_in_its_list(town, tmp_path):
    (tmp_path / "old.csv").write_text("id,bus,x_km,y_km,connection_kw\na,2,0,0,15\n")
    today = load(source := town("stations=old.csv"))
    then = load(with_first_tables(source, today.calendar))
    assert [scenario.stations[0].connection_kw for scenario in (then, today)] == [None, 15]


def test_the_examples_of_the_manual_load(tmp_path):
    manual = (Path(__file__).parents[3] / "docs/tariffs.md").read_text(encoding="utf-8")
    document, rates = (re.search(rf"```{kind}\n(.*?)```", manual, flags=re.S)[1] for kind in ("toml", "csv"))
    (tmp_path / "rates.csv").write_text(rates)
    scenario = load(Source("example", tomllib.loads(document), tmp_path))
    assert (scenario.currency, scenario.notes) == ("EUR", ())
    assert scenario.tariff.price_per_kwh(6 * 3600, 8 * 3600) == pytest.approx([(0.14 + 0.26) / 2 + 0.05])
