"""How a live process runs and stops."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Awaitable, Callable
from contextlib import suppress

import trio


def run_until_stopped(main: Callable[[trio.Event], Awaitable[None]], *, until_eof: bool = False) -> None:
    """Run `main(stop)`. SIGTERM and Ctrl-C set `stop`, as does the end of standard input with `until_eof`."""

    async def watch_signals(stop: trio.Event, task_status: trio.TaskStatus[None]) -> None:
        with trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as signals:
            task_status.started()
            async for _ in signals:
                stop.set()

    async def supervise() -> None:
        stop = trio.Event()
        if until_eof:
            arguments = trio.lowlevel.current_trio_token(), stop
            threading.Thread(target=_wait_for_eof, args=arguments, daemon=True).start()
        async with trio.open_nursery() as nursery:
            if threading.current_thread() is threading.main_thread():
                await nursery.start(watch_signals, stop)
            await main(stop)
            nursery.cancel_scope.cancel()

    try:
        trio.run(supervise)
    except ExceptionGroup as group:
        # Many connections may fail for the same reason, so only the first error is reported.
        first: Exception = group
        while isinstance(first, ExceptionGroup):
            first = first.exceptions[0]
        raise first from first.__cause__


def _wait_for_eof(token: trio.lowlevel.TrioToken, stop: trio.Event) -> None:
    while os.read(0, 4096):
        pass
    with suppress(trio.RunFinishedError):
        token.run_sync_soon(stop.set)


def expect_many_sockets() -> None:
    """Tune the process's garbage collector, and raise its limit on open files, which is usually only 1,024."""
    # A round wakes every connection's tasks at once. At its usual threshold, the garbage collector then walks all
    # of them again and again, which costs three times as much as the messages themselves.
    gc.freeze()
    gc.set_threshold(100_000)
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):
            wanted = 65_536 if hard == resource.RLIM_INFINITY else hard
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
