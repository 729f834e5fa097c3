"""A real server on a free loopback port, and bare clients for it. Tests wait for messages, never for a time."""

import json
import tomllib
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import trio
from websockets.trio.client import connect

from online.service.access import Endpoint
from online.service.clock import RunClock
from online.service.connection import Address
from online.service.journal import Journal
from online.service.peer import Limits
from online.service.server import serve
from online.service.utility_client import answer_queries
from scenarios.deployment import LiveUtility, build_operator
from scenarios.reading.load import load_operator
from scenarios.reading.source import Source

PATIENCE_S = 60
"""Real seconds after which a test gives up. A passing one comes nowhere near."""

TOWN = """
grid.feeder = "sce56-paper"
stations = [
    { id = "west", bus = 5, x_km = 0.0, y_km = 0.0, batteries = 12 },
    { id = "east", bus = 31, x_km = 4.0, y_km = 0.0, batteries = 12 },
]
demand = { count = 10 }
scheduler = { deadline_s = 600 }
"""


def town(settings=None):
    return Source("town", tomllib.loads(TOWN), Path(__file__).parent).override(settings or {})


class Client:
    def __init__(self, connection):
        self.connection, self.heard = connection, []

    async def say(self, *messages):
        await self.connection.send(json.dumps(messages))

    async def expect(self, kind):
        """The oldest message of this kind that has not been expected yet."""
        while not (found := [message for message in self.heard if message["type"] == kind]):
            self.heard += json.loads(await self.connection.recv())
        self.heard.remove(found[0])
        return found[0]


@dataclass
class Server:
    url: str
    nursery: trio.Nursery
    stop: trio.Event
    source: Source

    @asynccontextmanager
    async def client(self, role, token=None, **options):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        async with connect(f"{self.url}/v1/{role}", additional_headers=headers, proxy=None, **options) as line:
            client = Client(line)
            await client.expect("welcome")
            yield client

    def add_utility(self):
        utility = LiveUtility(self.source, lambda *_, **__: None)
        self.nursery.start_soon(answer_queries, Address(self.url), RunClock(), utility.greet, utility.respond)

    def add_stations(self, **full):
        """The run begins once these and a utility are there."""

        async def report():
            async with self.client("station") as client:
                await client.say(*({"type": "attach", "station": name} for name in full))
                async for frame in client.connection:
                    for poll in (message for message in json.loads(frame) if message["type"] == "poll"):
                        if (stock := full[poll["station"]]) is not None:
                            await client.say(
                                {"type": "report", "station": poll["station"], "poll": poll["poll"], "full": stock}
                            )

        self.nursery.start_soon(report)

    async def get(self, path, token=None):
        """The status and the body."""
        async with await trio.open_tcp_stream("127.0.0.1", int(self.url.rpartition(":")[2])) as stream:
            header = f"Authorization: Bearer {token}\r\n" if token else ""
            await stream.send_all(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n{header}\r\n".encode())
            head, _, body = b"".join([data async for data in stream]).decode().partition("\r\n\r\n")
        return int(head.split()[1]), body


@asynccontextmanager
async def running(journal, endpoint=None, settings=None, **limits):
    source, stop = town(settings), trio.Event()
    service, build = build_operator(load_operator(source), 10)
    with Journal(journal) as opened, trio.fail_after(PATIENCE_S):
        async with trio.open_nursery() as serving:
            url = await serving.start(
                partial(serve, service, build, opened, endpoint or Endpoint(), Limits(**limits), stop)
            )
            async with trio.open_nursery() as clients:
                yield Server(url, clients, stop, source)
                clients.cancel_scope.cancel()
            stop.set()


def request(ev, station="west", name="r", **more):
    return {"type": "request", "ev": ev, "request": name, "station": station, "posting": None, **more}


async def stick_to(client, station):
    """Name one station at any price, and return the commit."""
    while True:
        for message in json.loads(await client.connection.recv()):
            if message["type"] == "commit":
                return message
            if message["type"] == "prices":
                reply = {"type": "reply", "version": message["version"]}
                reply["station"] = station if station in message["price"] else None
                await client.say(*({**reply, "ev": r["ev"], "request": r["request"]} for r in message["requests"]))
