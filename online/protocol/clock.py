"""The time that the parties share: trio's clock, in seconds since the start of the run."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import trio
import trio.testing

Result = TypeVar("Result")


def now_s() -> float:
    """The time, rounded to the millisecond so that floating-point error in the clock never decides anything."""
    return round(trio.current_time(), 3)


async def sleep(seconds: float) -> None:
    await trio.sleep_until(round(now_s() + seconds, 3))


def on_virtual_clock(main: Callable[[], Awaitable[Result]], start_s: float = 0.0) -> Result:
    """Run a trio program on a clock that starts at `start_s` and jumps over every sleep.

    Inside another event loop, such as a notebook's, it runs in a thread, or trio would take that loop's signals.
    """

    def run() -> Result:
        clock = trio.testing.MockClock(autojump_threshold=0)
        clock.jump(start_s)
        return trio.run(main, clock=clock)

    if not (trio.lowlevel.in_trio_run() or asyncio._get_running_loop()):
        return run()
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(run).result()


def cut_off_at(deadline_s: float) -> trio.CancelScope:
    """A scope that is cancelled just before the deadline, to win a tie with a timer on the same millisecond."""
    return trio.move_on_at(deadline_s - 2e-4)
