"""`python -m tests.windows ARGUMENTS` is the `gridswap` command, under an imitation of Windows.

There is no SIGKILL, and a terminated process ends at once with status 1. Files are locked by `msvcrt`, and an open
file cannot be deleted or renamed. typer expands wildcards, and standard output has a code page.
"""

import fcntl
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import trio
import typer.core

from gridswap._cli import main, terminal
from sim.live import processes
from sim.records import folder

_O_TEMPORARY, _NEW_PROCESS_GROUP = 1 << 30, 0x200


class _Altered:
    """A module with some names replaced."""

    def __init__(self, module, **names):
        self._module = module
        vars(self).update(names)

    def __getattr__(self, name):
        return getattr(self._module, name)


def imitate_locks(patch):
    temporary = {}

    def open_file(path, flags):
        if Path(path).is_dir():
            raise PermissionError(path)
        descriptor = os.open(path, flags & ~_O_TEMPORARY)
        temporary[descriptor] = path if flags & _O_TEMPORARY else None
        return descriptor

    def close(descriptor):
        os.close(descriptor)
        if (path := temporary.pop(descriptor)) and path not in temporary.values():
            Path(path).unlink()

    def locking(descriptor, mode, size):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError from None

    patch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    patch.setitem(sys.modules, "fcntl", None)
    patch.setattr(folder, "sys", _Altered(sys, platform="win32"))
    patch.setattr(folder, "os", _Altered(os, open=open_file, close=close, O_TEMPORARY=_O_TEMPORARY))


def imitate_processes(patch):
    open_process, wait, kill = trio.lowlevel.open_process, trio.Process.wait, signal.SIGKILL

    async def start(command, *, creationflags, **options):
        return await open_process(command, start_new_session=creationflags == _NEW_PROCESS_GROUP, **options)

    async def status(process):
        return 1 if (code := await wait(process)) < 0 else code

    patch.setattr(trio.lowlevel, "open_process", start)
    patch.setattr(trio.Process, "wait", status)
    for name in ("kill", "terminate"):
        patch.setattr(trio.Process, name, lambda process: process.send_signal(kill))
    patch.delattr(signal, "SIGKILL")
    patch.setattr(processes, "sys", _Altered(sys, platform="win32"))
    patch.setattr(processes, "subprocess", _Altered(subprocess, CREATE_NEW_PROCESS_GROUP=_NEW_PROCESS_GROUP))


def imitate_shell(patch):
    patch.setattr(typer.core, "os", _Altered(os, name="nt"))
    patch.setattr(terminal, "sys", _Altered(sys, platform="win32"))


def _keep_open_files(event, arguments):
    if event in ("os.remove", "os.rename", "shutil.rmtree"):
        paths = [Path(path).absolute() for path in arguments[: 1 + (event == "os.rename")]]
        for link in Path("/proc/self/fd").iterdir():
            with suppress(FileNotFoundError):
                if link.is_file() and any(map(link.readlink().is_relative_to, paths)):
                    raise PermissionError(f"{link.readlink()} is open, so Windows would refuse {event}")


if __name__ == "__main__":
    import pytest

    import sim.solve  # noqa: F401  Libraries take `msvcrt` for a sign of Windows, so they are imported first.

    for imitate in (imitate_locks, imitate_processes, imitate_shell):
        imitate(pytest.MonkeyPatch())
    sys.addaudithook(_keep_open_files)
    sys.stdout.reconfigure(encoding="cp1252")
    main()
