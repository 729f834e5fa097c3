"""`gridswap utility`: a scenario's feeder behind the live protocol, with the scenario's delays and outages."""

from datetime import datetime
from typing import Any

import trio

from online.protocol.messages import Query, Verdict, Verify
from online.protocol.wire import Message
from online.service.clock import RunClock
from online.service.connection import Address
from online.service.party_log import Write
from online.service.utility_client import answer_queries
from scenarios.calendar import DEFAULT_START, Calendar, time_zone
from scenarios.deployment import check_welcome, without_demand
from scenarios.parties import build_utility
from scenarios.reading.source import Source
from sim.world.faults import healed


class LiveUtility:
    """The feeder is read and checked at once, before any connection is made."""

    def __init__(self, source: Source, address: Address, write: Write) -> None:
        self._source, self._address, self._write, self._clock = source, address, write, RunClock()
        time = source.config().time
        self._build(Calendar(time.start or DEFAULT_START, time_zone(time.zone)))

    async def run(self) -> None:
        await answer_queries(self._address, self._clock, self._greet, self._respond)

    def _build(self, calendar: Calendar) -> None:
        self._scenario = without_demand(self._source, calendar, with_feeder=True)
        self._utility = build_utility(self._scenario)

    def _greet(self, welcome: Message) -> None:
        """The profile follows the operator's calendar."""
        check_welcome(self._scenario, welcome)
        calendar = Calendar(datetime.fromisoformat(welcome["start"]), time_zone(welcome["zone"]))
        if calendar != self._scenario.calendar:
            self._build(calendar)

    async def _respond(self, query: Query[Any]) -> Any:
        faults, asked_s = self._scenario.config.faults, self._clock.now_s()
        faulty = not healed(faults, asked_s)
        if faulty and any(outage.covers(asked_s) for outage in faults.utility_outages):
            return None
        answer = await trio.to_thread.run_sync(self._utility.answer, query)
        await trio.sleep(self._clock.real_s_until(asked_s + faulty * faults.utility_delay_ms / 1000))
        if isinstance(query, Verify) and isinstance(answer, Verdict) and answer.feasible:
            self._write("approved", time_s=query.time_s, load_mw=query.load)
        return answer
