"""A service with a tariff and no grid."""

import json
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus

from online.errors import InputError
from online.service import loop
from online.service.journal import Journal
from scenarios.deployment import build_operator, follow_wall_clock
from scenarios.reading.load import load, load_operator
from tests.online.service import test_loop
from tests.online.service.rig import running, town
from tests.online.service.test_server import until


def hourly_prices(path, first, days):
    """Each price is its hour of the day, in cents."""
    hours = (datetime.fromisoformat(str(first)) + timedelta(hours=h) for h in range(24 * days))
    path.write_text("time,price (EUR/kWh)\n" + "".join(f"{at.isoformat()},{at.hour / 100}\n" for at in hours))
    return {"grid": None, "tariff.energy": path}


async def health_after_a_commit(server):
    server.add_stations(west=3, east=3)
    await until(server, "gridswap_intervals_total")
    return json.loads((await server.get("/healthz"))[1])


async def test_it_runs_with_no_utility_and_refuses_one(tmp_path):
    async with running(None, settings={"grid": None, "scheduler.answer": "at_once"}) as server:
        health = await health_after_a_commit(server)
        with pytest.raises(InvalidStatus) as refusal:
            async with server.client("utility"):
                pass
    assert (health["status"], health["utility_connected"], health["prices_ended"]) == ("ok", None, False)
    assert b"takes no utility" in refusal.value.response.body


@pytest.mark.slow
async def test_prices_that_have_run_out_are_reported_until_they_are_extended(tmp_path, capsys):
    for days, status in ((1, "degraded"), (2, "ok")):
        settings = hourly_prices(tmp_path / "prices.csv", date(2026, 1, 4), days)
        settings |= {"time.start": "2026-01-05T00:00:00", "time.interval_min": 0.25, "scheduler.answer": "at_once"}
        async with running(tmp_path / "journal", settings=settings) as server:
            health = await health_after_a_commit(server)
        assert health["prices_ended"] == (status == "degraded")
        assert health["status"] in (status, "stuck")  # A busy machine may not keep up with such short intervals.
        assert capsys.readouterr().err.count("the prices have run out") == (status == "degraded")


@pytest.mark.parametrize("answer", ["interval", "at_once"])
def test_a_restart_recalls_the_peak_of_the_first_of_the_month(monkeypatch, answer):
    """The peak is of 100 and 90 kW or more. Later, four batteries charge at each station."""
    settings = {"grid": None, "tariff": {"energy": 0.1, "demand_per_kw": 10}, "scheduler.answer": answer}
    settings |= {"time": {"start": "2026-01-01T00:00:00", "interval_min": 1440}, "scheduler.max_rounds": 0}
    service, build = build_operator(load_operator(town(settings)), 1)
    monkeypatch.setattr(loop, "_RECALLED", 2)
    monkeypatch.setattr(test_loop, "ASKED_S", np.zeros(0))
    outside = test_loop.Town()
    with Journal(None) as journal:
        test_loop.run((build, service.pace), outside, journal, 1)
        monkeypatch.setattr(test_loop, "FULL", np.array([8, 8]))
        test_loop.run((build, service.pace), outside, journal, 30)
        restarted = build(outside, None, None)
        loop.RealTimeLoop(lambda *_: restarted, service.pace, outside, journal)
    january_31, february_1 = (restarted.charging.premium(day * 86_400, np.array([8, 8])) for day in (30, 31))
    assert january_31.tolist() == [0, 0]
    # One charger of 10 kW, for one day of 28. Both stations are at their peaks, so 1% of that counts.
    assert february_1 == pytest.approx([0.01 * 10 * 10 / 28] * 2)


def test_on_the_wall_clock_the_table_of_prices_may_lose_its_old_rows(tmp_path):
    began = date.today() - timedelta(days=40)
    with Journal(None) as journal:
        journal.set_fact("midnight", f"{began}T00:00:00")
        for first in (began, date.today() - timedelta(days=1)):
            source = town(hourly_prices(tmp_path / "prices.csv", first, (date.today() - first).days + 2))
            tariff = follow_wall_clock(source, journal, []).tariff
            at_s = 40 * 86_400 + 7 * 3600
            assert tariff.price_per_kwh(at_s, at_s + 900) == pytest.approx([0.07, 0.07])
            assert tariff.ends_s == 42 * 86_400
        with pytest.raises(InputError, match="but the run starts at"):
            follow_wall_clock(town(hourly_prices(tmp_path / "prices.csv", date(2100, 1, 1), 1)), journal, [])


def test_the_fleet_does_not_read_the_prices():
    assert load(town({"tariff.energy": "missing.csv"}), with_feeder=False).tariff is None
