"""The live commands: `serve`, `utility` and `fleet`, `live` which starts all three, and `token`."""

from __future__ import annotations

import os
import sys
from collections.abc import Awaitable, Callable
from contextlib import redirect_stdout
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridswap._cli import terminal
from gridswap._cli.options import Force, Json, MethodName, Out, ScenarioName, Seed, Settings, read_source
from gridswap._cli.running import finish
from online.errors import InputError

if TYPE_CHECKING:
    from online.service.connection import Address

app = typer.Typer()

_PORT = 8765
_URL = f"ws://127.0.0.1:{_PORT}"
Speed = Annotated[float, typer.Option("--speed", metavar="X", help="Times faster than real time.")]
Url = Annotated[str, typer.Option("--url", help="The coordinator's address.")]
Ca = Annotated[Path | None, typer.Option("--ca", help="A PEM certificate to trust, for wss://.")]
NoTls = Annotated[bool, typer.Option("--no-tls", help="Do without TLS beyond loopback.")]
PartyLog = Annotated[
    Path | None, typer.Option("--diary", help="Append what this party sees to a JSON Lines file.")
]
Connections = Annotated[int, typer.Option("--connections", min=1, help="How many connections the EVs share.")]
UntilEof = Annotated[bool, typer.Option("--until-eof", help="Stop when standard input closes.")]


def _need_the_extra() -> None:
    for module in ("websockets", "websockets.trio", "prometheus_client"):
        if find_spec(module) is None:
            raise InputError(f"live mode needs {module}, which is missing; pip install 'gridswap[live]'")


def _address(role: str, url: str, ca: Path | None, no_tls: bool) -> Address:
    """Tokens come from the environment, since anyone on the machine can read a process's arguments."""
    from online.service.connection import Address

    return Address(url, os.environ.get(f"GRIDSWAP_{role.upper()}_TOKEN", "").strip() or None, ca, no_tls)


def _run_client(client: Callable[[], Awaitable[None]], until_eof: bool) -> None:
    import trio

    from online.service.process import run_until_stopped

    async def main(stop: trio.Event) -> None:
        async def run_to_the_end() -> None:
            await client()
            print("finished", flush=True)
            stop.set()

        print("ready", flush=True)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(run_to_the_end)
            await stop.wait()
            nursery.cancel_scope.cancel()

    run_until_stopped(main, until_eof=until_eof)


@app.command()
def serve(
    scenario: ScenarioName,
    journal: Annotated[Path, typer.Option("--journal", help="Resumed if it exists.")] = Path("journal.sqlite"),
    host: Annotated[str, typer.Option("--host", help="Beyond loopback, needs --tokens and TLS.")] = "127.0.0.1",
    port: Annotated[int, typer.Option("--port", min=0, max=65_535, help="0 takes a free one.")] = _PORT,
    tokens: Annotated[Path | None, typer.Option("--tokens", help="A file written by `gridswap token`.")] = None,
    cert: Annotated[Path | None, typer.Option("--cert", help="A PEM certificate chain, for TLS.")] = None,
    key: Annotated[Path | None, typer.Option("--key", help="Its private key.")] = None,
    no_tls: NoTls = False,
    speed: Speed = 1.0,
    wall_clock: Annotated[
        bool, typer.Option("--wall-clock", help="Follow the real date and time, from time.start or midnight.")
    ] = False,
    max_connections: Annotated[
        int, typer.Option("--max-connections", min=1, help="The most EV connections.")
    ] = 10_000,
    max_frame_kb: Annotated[
        int, typer.Option("--max-frame-kb", min=1, help="The largest frame from a client.")
    ] = 256,
    max_rate: Annotated[int, typer.Option("--max-rate", min=1, help="Messages a second from one EV.")] = 100,
    method: MethodName = None,
    seed: Seed = None,
    settings: Settings = None,
    until_eof: UntilEof = False,
) -> None:
    """Be the station operator: the coordinator on a WebSocket port, with a journal."""
    _need_the_extra()
    from online.service.access import Endpoint, Tokens, server_tls

    if key is not None and cert is None:
        raise InputError("--key needs --cert")
    if no_tls and cert is not None:
        raise InputError("--no-tls and --cert contradict each other")
    endpoint = Endpoint(
        host, port, Tokens(tokens) if tokens else None, server_tls(cert, key) if cert else None, no_tls
    )
    source = read_source(scenario, method, seed, settings)

    import trio

    from online.service import server
    from online.service.journal import Journal
    from online.service.logs import log_event
    from online.service.peer import Limits
    from online.service.process import expect_many_sockets, run_until_stopped
    from scenarios.deployment import build_operator, follow_wall_clock
    from scenarios.reading.load import load_operator

    limits = Limits(connections=max_connections, frame_bytes=1024 * max_frame_kb, rate=max_rate)
    if wall_clock and speed != 1:
        raise InputError("--wall-clock cannot go with a --speed other than 1")
    # The wall clock's prices are read by the journal's calendar, but other faults are found before it is made.
    notes: list[str] = []
    service, build = build_operator(load_operator(source, None, notes, with_tariff=not wall_clock), speed)
    stdout = sys.stdout

    async def main(stop: trio.Event) -> None:
        async with trio.open_nursery() as nursery:
            url = await nursery.start(partial(server.serve, service, build, opened, endpoint, limits, stop))
            print(url, file=stdout, flush=True)
        print("stopped" if stop.is_set() else "finished", file=stdout, flush=True)

    with Journal(journal) as opened, redirect_stdout(sys.stderr):
        opened.insist({"--wall-clock": wall_clock})
        if wall_clock:
            service, build = build_operator(follow_wall_clock(source, opened, notes), speed)
        for note in dict.fromkeys(notes):
            log_event("note", text=note)
        expect_many_sockets()
        run_until_stopped(main, until_eof=until_eof)


@app.command()
def utility(
    scenario: ScenarioName,
    url: Url = _URL,
    ca: Ca = None,
    no_tls: NoTls = False,
    log_file: PartyLog = None,
    inject_faults: Annotated[
        bool, typer.Option("--faults", help="For trials: inject the scenario's utility delay and outages.")
    ] = False,
    settings: Settings = None,
    until_eof: UntilEof = False,
) -> None:
    """Be the utility: answer a coordinator from the feeder. Its token is $GRIDSWAP_UTILITY_TOKEN."""
    _need_the_extra()
    address, source = _address("utility", url, ca, no_tls), read_source(scenario, None, None, settings)
    from online.service.clock import RunClock
    from online.service.party_log import party_log
    from online.service.utility_client import Respond, answer_queries
    from scenarios.deployment import LiveUtility

    with party_log(log_file) as write:
        party, clock = LiveUtility(source, write), RunClock()
        faults = party.inputs.config.faults
        respond: Respond = party.respond
        if inject_faults:
            from sim.live.utility import with_faults

            respond = with_faults(respond, party.inputs.config, clock)
        elif faults.utility_outages or faults.solver_failure or "utility_delay_ms" in faults.model_fields_set:
            terminal.warn(
                ["the scenario's utility delay, outages and failures are left out; --faults injects them"]
            )
        _run_client(partial(answer_queries, address, clock, party.greet, respond), until_eof)


@app.command()
def fleet(
    scenario: ScenarioName,
    url: Url = _URL,
    connections: Connections = 8,
    ca: Ca = None,
    no_tls: NoTls = False,
    log_file: PartyLog = None,
    seed: Seed = None,
    settings: Settings = None,
    until_eof: UntilEof = False,
) -> None:
    """Be a scenario's EVs and stations. Their tokens are $GRIDSWAP_EV_TOKEN and $GRIDSWAP_STATION_TOKEN."""
    _need_the_extra()
    evs, stations = (_address(role, url, ca, no_tls) for role in ("ev", "station"))
    from online.service.party_log import party_log
    from online.service.process import expect_many_sockets
    from scenarios.reading.load import load
    from sim.live.fleet import FleetProcess

    loaded = load(read_source(scenario, None, seed, settings), with_feeder=False)
    expect_many_sockets()
    with party_log(log_file) as write:
        _run_client(FleetProcess(loaded, evs, stations, connections, write).run, until_eof)


@app.command()
def live(
    scenario: ScenarioName,
    out: Out = None,
    speed: Speed = 1.0,
    connections: Connections = 8,
    kills: Annotated[
        int, typer.Option("--kills", min=0, help="How often to kill the coordinator and any utility in turn.")
    ] = 0,
    method: MethodName = None,
    seed: Seed = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run a scenario over real sockets: `serve`, `fleet` and, with a grid, `utility` on loopback."""
    _need_the_extra()
    from scenarios.reading.load import load
    from sim.records.folder import unused

    source = read_source(scenario, method, seed, settings)
    loaded, out = load(source), out or unused(f"{source.name}-live")
    terminal.warn([*loaded.notes, *terminal.skipped_notes(loaded.config.demand.trace, loaded.skipped)])
    from sim.audit import audit
    from sim.live.launcher import launch
    from sim.live.log_builder import UNJOURNALED

    with terminal.progress_bar("intervals") as progress:
        done = launch(
            loaded,
            out,
            speed=speed,
            connections=connections,
            kills=kills,
            force=force,
            progress=progress,
            warn=lambda note: terminal.warn([note]),
        )
    faults = [str(violation) for violation in audit(out).violations]
    if lost := done.summary["messages"].get(UNJOURNALED):
        faults.insert(0, f"EVs heard {lost} commits that are not in the journal")
    killed = ", ".join(f"{party}: {times}" for party, times in done.kills.items() if times)
    lines = [("Killed", killed)] if killed else []
    lines.append(("Audit", f"{len(faults)} violations, first {faults[0]}" if faults else "clean"))
    finish(out, {**done.summary, "kills": done.kills, "violations": faults}, as_json, *lines)
    if faults or not done.summary["complete"]:
        raise typer.Exit(1)


@app.command()
def token(
    role: Annotated[str, typer.Argument(help="ev, station, utility or monitor.")],
    name: Annotated[str, typer.Argument(help="The EV or station that it speaks for. A final * matches any.")],
    tokens: Annotated[Path, typer.Option("--tokens", help="The file that `serve` reads.")] = Path("tokens.txt"),
) -> None:
    """Make a token and print it, this once. The file keeps only its hash."""
    from online.service.access import issue

    print(issue(tokens, role, name))
