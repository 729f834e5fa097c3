"""A real server that answers at once. Its intervals last 90 real seconds, longer than any test may take."""

import asyncio
import runpy

import pytest
import trio

from online.service.journal import Journal
from tests.online.service.rig import request, running, stick_to
from tests.online.service.test_server import EXAMPLE, metrics, until

AT_ONCE = {"scheduler.answer": "at_once"}
TIMED = AT_ONCE | {"fleet.time_cost_per_h": 15, "stations.bays": 1, "stations.swap_min": 30}


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "journal.sqlite"


@pytest.mark.parametrize("settings", [AT_ONCE, TIMED])
async def test_a_client_that_knows_only_intervals_gets_its_commit_between_openings(journal, settings, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    ask_for_a_swap = runpy.run_path(EXAMPLE)["ask_for_a_swap"]
    async with running(journal, settings=settings) as server:
        server.add_utility()
        server.add_stations(west=0, east=3)
        await until(server, "gridswap_intervals_total")
        sent_to = await trio.to_thread.run_sync(
            lambda: asyncio.run(asyncio.wait_for(ask_for_a_swap(server.url, "taxi", (0.5, 0.0)), 50))
        )
        shown = await metrics(server)
    assert sent_to == "east"
    assert shown["gridswap_intervals_total",] == shown["gridswap_answer_seconds_count",] == 1
    assert shown["gridswap_reservations", "east"] == 1


async def test_a_stated_arrival_is_posted_as_a_busy_spell_and_prices_come_on_both_scales(journal):
    async with running(journal, settings=TIMED) as server, server.client("ev") as ev:
        server.add_utility()
        server.add_stations(west=5, east=5)
        await ev.say(request("a"))
        commit = await stick_to(ev, "west")
        arrives_s = commit["time_s"] + 600
        ack = {"type": "ack", "ev": "a", "request": "r", "expires_s": commit["expires_s"], "arrives_s": arrives_s}
        await ev.say(ack, request("b", "east"))
        spell = {"station": "west", "after_s": arrives_s, "until_s": arrives_s + 1800}
        while spell not in (posting := await ev.expect("posting"))["timed"]["busy"]:
            pass
    # At 25 km/h, a kilometre takes 0.60 $ of time beside its 0.02 $.
    assert posting["price"]["west"] == pytest.approx(posting["timed"]["price"]["west"] * 0.02 / 0.62)
    assert posting["timed"]["price"]["west"] >= 7.5


async def test_a_station_that_does_not_report_is_left_out_and_holds_up_nobody(journal):
    async with running(journal, settings=AT_ONCE) as server, server.client("ev") as ev:
        server.add_utility()
        server.add_stations(west=None, east=3)
        await until(server, "gridswap_intervals_total")
        await ev.say(request("a", "west"))
        assert (await stick_to(ev, "east"))["station"] == "east"
    with Journal(journal) as opened:
        assert [answer.heard.tolist() for answer in opened.answers()][-1] == [False, True]


async def test_a_restarted_server_stands_by_an_answer_and_goes_on_within_the_interval(journal):
    commits = []
    for name in ("a", "b"):
        async with running(journal, settings=AT_ONCE) as server, server.client("ev") as ev:
            server.add_utility()
            server.add_stations(west=1, east=1)
            await ev.say(request(name, "west"))
            commits.append(await stick_to(ev, "west" if name == "a" else "east"))
            await ev.say(request("a", "west"))
            while (again := await ev.expect("commit"))["ev"] != "a":
                pass
            assert again["expires_s"] == commits[0]["expires_s"]
    assert [commit["station"] for commit in commits] == ["west", "east"]
    with Journal(journal) as opened:
        assert len(list(opened.commits())) == 1
