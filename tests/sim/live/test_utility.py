from types import SimpleNamespace

import pytest
import trio

from scenarios.reading.schema import Faults
from sim.live.utility import with_faults

FAULTS = Faults(utility_delay_ms=2000, utility_outages=[{"from_min": 1, "until_min": 9}], heal_min=5)


class Clock:
    now_s = staticmethod(trio.current_time)

    def real_s_until(self, time_s):
        return max(time_s - trio.current_time(), 0)


@pytest.mark.parametrize(("asked_s", "answer", "answered_s"), [(10, "yes", 12), (70, None, 70), (300, "yes", 300)])
async def test_an_answer_is_delayed_or_withheld_until_the_links_heal(autojump_clock, asked_s, answer, answered_s):
    async def respond(_query):
        return "yes"

    await trio.sleep(asked_s)
    assert (
        await with_faults(respond, SimpleNamespace(faults=FAULTS, seed=1), Clock())(None),
        trio.current_time(),
    ) == (answer, answered_s)
