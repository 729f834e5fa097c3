"""Run a trio program on a clock that jumps over every sleep."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import trio
import trio.testing

Result = TypeVar("Result")


def on_virtual_clock(main: Callable[[], Awaitable[Result]]) -> Result:
    """Inside another event loop, such as a notebook's, it takes a thread: trio would take that loop's signals."""

    def run() -> Result:
        return trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))

    if not (trio.lowlevel.in_trio_run() or asyncio._get_running_loop()):
        return run()
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(run).result()
