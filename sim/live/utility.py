"""The scenario's utility delays and outages, wrapped around a live utility."""

from typing import Any

import trio

from online.protocol.messages import Query
from online.service.clock import RunClock
from online.service.utility_client import Respond
from scenarios.reading.schema import Faults
from sim.world.faults import utility_delay_s


def with_faults(respond: Respond, faults: Faults, clock: RunClock) -> Respond:
    async def faulty(query: Query[Any]) -> Any:
        asked_s = clock.now_s()
        if (delay_s := utility_delay_s(faults, asked_s)) is None:
            return None
        answer = await respond(query)
        await trio.sleep(clock.real_s_until(asked_s + delay_s))
        return answer

    return faulty
