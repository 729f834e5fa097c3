"""The launcher's child processes: started, watched, started again if they are killed, and never left behind."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import trio

from online.errors import InputError

_GRACE_S = 20.0
"""How long a process has to exit when the launcher cleans up, before it is killed."""
_KILLED = -9
"""The status of a process that SIGKILL ended. Windows has none, so only our own kills are known there."""


class PartyProcess:
    """One `gridswap` command. It stops when its standard input closes, so it cannot outlive the launcher."""

    def __init__(self, arguments: list[str], log: Path, secrets: Mapping[str, str] | None = None) -> None:
        self.arguments = arguments
        self.restarts = 0
        self.ready = trio.Event()
        """Set once the present process has printed its first line."""
        self.last_line = ""
        """The latest line on standard output: the server's URL, `ready`, `finished` or `stopped`."""
        self._log, self._secrets = log, secrets or {}
        self._process: trio.Process | None = None
        self._stopping = self._killed = False

    async def run(self, *, restart: bool) -> None:
        """Run the command until it exits or is stopped. With `restart`, start it again each time it is killed.

        Any other failure raises an error that quotes the last line of the command's log.
        """
        while not self._stopping:
            self._killed = False
            code = await self._run_once()
            killed = self._killed or code == _KILLED
            if code == 0 or (self._stopping and (killed or code < 0)):
                return
            if not (restart and killed):
                last = (self._log.read_text("utf-8", "replace").strip().splitlines() or ["no message"])[-1]
                if code == 2:
                    raise InputError(last.removeprefix("gridswap: "))
                raise OSError(f"{self.arguments[0]} ended with status {code}: {last}; see {self._log}")
            self.restarts += 1

    def kill(self) -> None:
        if self._process is not None:
            self._killed = True
            self._process.kill()
            self.ready = trio.Event()

    async def stop(self) -> None:
        """Ask it to stop by closing its standard input. A signal would give it no time to finish on Windows."""
        self._stopping = True
        if self._process is not None and self._process.stdin is not None:
            await self._process.stdin.aclose()

    async def _run_once(self) -> int:
        """Start the process, follow its output, and return its exit status. It is reaped even if cancelled."""
        # A solver's threads would only fight the other parties for the cores.
        env = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ, **self._secrets}
        env["PYTHONIOENCODING"] = "utf-8"  # Its log is read as that, whatever the system's code page.
        with self._log.open("ab") as log:
            process = self._process = await trio.lowlevel.open_process(
                [sys.executable, "-P", "-m", "gridswap", *self.arguments, "--until-eof"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=env,
                **_out_of_reach_of_ctrl_c(),
            )
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            if self._stopping:
                await process.stdin.aclose()
            ready, output = self.ready, b""
            async for chunk in process.stdout:
                if (output := output + chunk).endswith(b"\n"):
                    self.last_line = output.decode().splitlines()[-1]
                    ready.set()
            return await process.wait()
        finally:
            with trio.move_on_after(_GRACE_S, shield=True):
                await process.stdin.aclose()
                await process.wait()
            with trio.CancelScope(shield=True):
                process.kill()
                await process.wait()
                await process.stdout.aclose()


def _out_of_reach_of_ctrl_c() -> dict[str, Any]:
    """Options for a new process, so that Ctrl-C reaches only the launcher, which stops the parties in order."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}
