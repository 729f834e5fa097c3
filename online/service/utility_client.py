"""The utility's client. It connects to the coordinator, and answers its queries one at a time."""

from collections.abc import Awaitable, Callable
from typing import Any

import trio

from online.protocol.codec import decode, encode
from online.protocol.messages import Query
from online.protocol.wire import Message
from online.service.clock import RunClock
from online.service.connection import Address, Connection
from online.service.logs import log_event

_KINDS = {kind.__name__: kind for kind in Query.__subclasses__()}

Respond = Callable[[Query[Any]], Awaitable[Any]]
"""It returns the answer to a query, or None to leave the query unanswered."""


async def answer_queries(
    address: Address, clock: RunClock, greet: Callable[[Message], None], respond: Respond
) -> None:
    """Answer until the run is over. `greet` is called with the `welcome` of each new connection."""
    post, inbox = trio.open_memory_channel[Message](float("inf"))
    line = Connection(address, "utility", clock, post.send_nowait)

    async def work() -> None:
        async for message in inbox:
            if message["type"] == "welcome":
                greet(message)
            elif message["type"] == "error":
                log_event("refused", code=message["code"], text=message["text"])
            elif message["type"] == "query":
                try:
                    query = decode(_KINDS[message["kind"]], message["query"])
                except (KeyError, ValueError):
                    log_event("cannot read a query", id=message["id"])
                    continue
                if (answer := await respond(query)) is not None:
                    line.send({"type": "answer", "id": message["id"], "answer": encode(answer)})

    async with trio.open_nursery() as nursery:
        nursery.start_soon(work)
        await line.run(address.tls())
        nursery.cancel_scope.cancel()
