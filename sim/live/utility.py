"""The scenario's utility delays, outages and solver failures, wrapped around a live utility."""

from typing import Any

import trio

from online.protocol.messages import Query
from online.service.clock import RunClock
from online.service.utility_client import Respond
from scenarios.reading.schema import Config
from sim.world.faults import UTILITY_FAULT, solver_faults, utility_delay_s


def with_faults(respond: Respond, config: Config, clock: RunClock) -> Respond:
    faults, strikes = config.faults, solver_faults(config, clock.now_s, "utility")

    async def faulty(query: Query[Any]) -> Any:
        asked_s = clock.now_s()
        if (delay_s := utility_delay_s(faults, asked_s)) is None:
            return None
        answer = query.failed(UTILITY_FAULT) if strikes and strikes() else await respond(query)
        await trio.sleep(clock.real_s_until(asked_s + delay_s))
        return answer

    return faulty
