import asyncio

import trio

from online.protocol.clock import on_virtual_clock


async def a_year():
    await trio.sleep(365 * 86_400)
    return trio.current_time()


def test_sleep_takes_no_real_time():
    assert on_virtual_clock(a_year) == 365 * 86_400


def test_it_runs_inside_asyncio():
    async def main():
        return on_virtual_clock(a_year)

    assert asyncio.run(main()) == 365 * 86_400


async def test_it_runs_inside_trio():
    assert on_virtual_clock(a_year) == 365 * 86_400
