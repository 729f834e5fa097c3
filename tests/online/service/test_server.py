import asyncio
import json
import runpy
import sqlite3
import time
from contextlib import AsyncExitStack, closing, suppress
from functools import partial
from itertools import cycle
from pathlib import Path

import pytest
import trio
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed, InvalidStatus

from online.service.journal import Journal
from tests.online.service.rig import request, running, stick_to

EXAMPLE = Path(__file__).parents[3] / "docs" / "ev_client.py"


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "journal.sqlite"


async def metrics(server):
    status, text = await server.get("/metrics")
    assert status == 200
    families = text_string_to_metric_families(text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


async def until(server, *sample):
    while not (await metrics(server)).get(sample):
        await trio.sleep(0.02)


async def test_the_example_client_is_sent_to_the_only_station_with_stock(journal, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    ask_for_a_swap, sent_to = runpy.run_path(EXAMPLE)["ask_for_a_swap"], []
    async with running(journal) as server:

        def drive():
            sent_to.append(asyncio.run(asyncio.wait_for(ask_for_a_swap(server.url, "taxi", (0.5, 0.0)), 50)))

        assert json.loads((await server.get("/healthz"))[1])["status"] == "waiting"
        async with trio.open_nursery() as nursery:
            nursery.start_soon(trio.to_thread.run_sync, drive)
            await until(server, "gridswap_messages_received_total", "ev")
            server.add_utility()
            server.add_stations(west=0, east=3)
        status, health = await server.get("/healthz")
        shown = await metrics(server)
    assert sent_to == ["east"]
    assert (status, json.loads(health)["status"], json.loads(health)["last_interval"]) == (200, "ok", 0)
    assert (shown["gridswap_reservations", "east"], shown["gridswap_reservations", "west"]) == (1, 0)
    assert shown["gridswap_decisions_total", "committed"] == shown["gridswap_intervals_total",] == 1
    assert shown["gridswap_load_mw", "east"] == pytest.approx(0.01 * (12 - 3 + 1))


async def test_a_restarted_server_stands_by_its_receipts_commits_and_prices(journal):
    async with running(journal) as server, server.client("ev") as ev:
        await ev.say(request("early"))
        server.add_utility()
        server.add_stations(west=5, east=5)
        commit = await stick_to(ev, "west")
        async with server.client("ev") as other:
            posting = await other.expect("posting")
            await other.say(request("late", "east"))
            receipt = await other.expect("receipt")
        server.stop.set()
        await ev.connection.wait_closed()
        assert ev.connection.close_code == 1001

    async with running(journal) as server, server.client("ev") as ev:
        assert await ev.expect("posting") == posting
        await ev.say(request("late", "east"), request("early"), request("early", name="another"))
        assert await ev.expect("receipt") == receipt
        assert {**await ev.expect("commit"), "time_s": 0} == {**commit, "time_s": 0}
        assert (await ev.expect("error")).items() >= {"code": "busy", "open": "r"}.items()
    with closing(sqlite3.connect(journal)) as db:
        assert db.execute("SELECT ev FROM requests").fetchall() == [("early",), ("late",)]


async def test_clients_that_babble_flood_lie_or_stall_do_not_hold_up_an_interval(journal):
    async def babble():
        while True:
            async with server.client("ev") as client:
                for frame in 3 * ["{", "[7]", b"\xff", '[{"type": "reply"}]']:
                    with suppress(ConnectionClosed):
                        await client.connection.send(frame)
                await client.connection.wait_closed()

    async def flood():
        async with server.client("ev") as client:
            while True:
                await client.say(*500 * [request("flood", "east")])

    async def lie(client):
        for station in cycle(["west", "east", None, "east", "nowhere"]):
            reply = {"type": "reply", "ev": "liar", "request": "r", "station": station}
            await client.say({**reply, "version": (await client.expect("prices"))["version"]})

    async with running(journal, settings={"scheduler.max_rounds": 10}) as server, AsyncExitStack() as stack:
        honest, mute, liar = [await stack.enter_async_context(server.client("ev")) for _ in range(3)]
        for client, name in ((honest, "honest"), (mute, "mute"), (liar, "liar")):
            await client.say(request(name))
            await client.expect("receipt")
        port = int(server.url.rpartition(":")[2])
        half_open = await stack.enter_async_context(await trio.open_tcp_stream("127.0.0.1", port))
        await half_open.send_all(b"GET /v1/ev HTT")
        async with trio.open_nursery() as nursery:
            for task in (babble, flood, partial(lie, liar)):
                nursery.start_soon(task)
            await until(server, "gridswap_refusals_total", "rate")
            server.add_utility()
            server.add_stations(west=5, east=None)
            assert (await stick_to(honest, "west"))["station"] == "west"
            nursery.cancel_scope.cancel()
    with Journal(journal) as opened:
        (commit,) = opened.commits()
    assert commit.heard.tolist() == [True, False]
    assert not commit.decision.timed_out
    assert commit.decision.committed_s < commit.decision.deadline_s


@pytest.mark.parametrize("answer", ["interval", "at_once"])
async def test_a_backdated_request_neither_jumps_the_queue_nor_shortens_the_deadline(journal, answer):
    """The run is an hour old and one battery is free. The second request claims to have 7 minutes left to wait."""
    with Journal(journal) as opened:
        opened.set_fact("epoch", time.time() - 361)
    async with running(journal, settings={"scheduler.answer": answer}) as server, server.client("ev") as ev:
        for message in (request("honest"), request("liar", asked_s=450.0)):
            await ev.say(message)
            await ev.expect("receipt")
        server.add_utility()
        server.add_stations(west=1, east=0)
        assert (await stick_to(ev, "west"))["ev"] == "honest"
    with Journal(journal) as opened:
        assert all(commit.decision.deadline_s >= commit.opened_s + 599 for commit in opened.commits())


async def test_a_client_that_does_not_read_is_dropped(journal):
    async with running(journal, rate=1e9, stall_s=0.1) as server, server.client("ev", close_timeout=0) as ev:
        ev.connection.pause_reading()
        with suppress(ConnectionClosed):
            while not (await metrics(server)).get(("gridswap_refusals_total", "stalled")):
                await ev.say(*300 * [{"type": "ack", "ev": 128 * "e", "request": 128 * "r", "expires_s": 0.0}])
        while (await metrics(server))["gridswap_connections", "ev"]:
            await trio.sleep(0.02)
        assert (await metrics(server))["gridswap_refusals_total", "stalled"] == 1
        await trio.aclose_forcefully(ev.connection.stream)
        ev.connection.resume_reading()


async def test_each_bad_message_is_refused_with_its_cause(journal):
    report = {"type": "report", "station": "west", "poll": 1}
    cases = [
        ("ev", request("a", "north"), "unknown_station", "north"),
        ("ev", request("a", asked_s="soon"), "malformed", "0.request.asked_s"),
        ("ev", request("a", colour="red"), "malformed", "colour"),
        ("ev", request(129 * "a"), "malformed", "128 characters"),
        ("ev", {"type": "ack", "ev": "a", "request": "r", "expires_s": 1.0}, "unknown_request", "send it first"),
        ("ev", {**report, "full": 1}, "malformed", "report"),
        ("ev", request("b"), "full", "1 requests"),
        ("station", {**report, "full": 12, "lacking_kwh": [1.0]}, "impossible", "only 12 batteries"),
        ("station", {**report, "full": 1, "lacking_kwh": [41.0]}, "impossible", "only 40 kWh"),
        ("station", {**report, "full": -1}, "malformed", "full"),
    ]
    async with running(journal, requests=1) as server:
        async with server.client("ev") as client:
            await client.say(request("first"))
            await client.expect("receipt")
        for role, message, code, cause in cases:
            async with server.client(role) as client:
                await client.say(message)
                error = await client.expect("error")
            assert (error["code"], cause in error["text"]) == (code, True), error


async def test_limits_on_size_pings_and_connections(journal):
    async with running(journal, frame_bytes=1000, connections=1) as server:
        async with server.client("ev") as ev:
            with pytest.raises(InvalidStatus) as refused:
                await AsyncExitStack().enter_async_context(server.client("ev"))
            assert refused.value.response.status_code == 429
            assert b"1 ev connections are open, the limit" in refused.value.response.body
            async with server.client("station") as station:  # EVs cannot crowd it out
                with suppress(ConnectionClosed):
                    for _ in range(1000):
                        await station.connection.ping()
                await station.connection.wait_closed()
            assert station.connection.close_code == 1008
            await ev.connection.send(1001 * " ")
            await ev.connection.wait_closed()
            assert (ev.connection.close_code, "1000 bytes" in ev.connection.close_reason) == (1009, True)
        status, text = await server.get("/v2/ev")
        assert (status, "/v1/ev" in text) == (404, True)


async def test_a_garbled_answer_is_refused_and_the_next_utility_is_asked_again(journal):
    async with running(journal) as server, server.client("utility") as first:
        server.add_stations(west=1, east=1)
        query = await first.expect("query")
        assert (query["kind"], query["query"]) == ("Verify", {"time_s": 0.0, "load": [0.11, 0.11]})
        for answer in (
            {"feasible": "yes"},
            {"feasible": True, "marginal": [1.0]},
            {"feasible": True, "cost": "nan"},
        ):
            await first.say({"type": "answer", "id": query["id"], "answer": answer})
            assert (await first.expect("error"))["code"] == "malformed"
        async with server.client("utility") as second:
            assert await second.expect("query") == query
            await first.connection.wait_closed()
            assert first.connection.close_code == 4000


async def test_a_utilitys_failure_is_retried_and_then_journaled(journal):
    async with running(journal) as server, server.client("utility") as utility:
        server.add_stations(west=1, east=1)
        for _ in range(3):
            query = await utility.expect("query")
            failed = {"feasible": False, "failure": "it diverged"}
            await utility.say({"type": "answer", "id": query["id"], "answer": failed})
        await until(server, "gridswap_intervals_total")
    with Journal(journal) as opened:
        assert next(iter(opened.commits(99))).decision.failure == "at the utility, it diverged"
