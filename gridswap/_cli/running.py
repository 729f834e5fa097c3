"""The commands that schedule: `run`, `solve` and `replay`."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from gridswap._cli import terminal
from gridswap._cli.options import (
    Force,
    Json,
    MethodName,
    Out,
    RunFolder,
    ScenarioName,
    Seed,
    Settings,
    overrides,
    read_source,
)
from online.errors import InputError

app = typer.Typer()


def finish(folder: Path, summary: dict[str, Any], as_json: bool, *more: tuple[str, str]) -> None:
    """Write the report of a run, and print its summary."""
    from sim.report import write_report

    places = [("Results", str(folder)), ("Report", str(write_report(folder)))]
    terminal.show(summary, as_json, [*terminal.summary_lines(summary), *more, *places])


@app.command()
def run(
    scenario: Annotated[
        str | None,
        typer.Argument(metavar="SCENARIO", help="A TOML file, or a bundled name. Optional with --resume."),
    ] = None,
    out: Out = None,
    method: MethodName = None,
    seed: Seed = None,
    settings: Settings = None,
    force: Force = False,
    resume: Annotated[bool, typer.Option("--resume", help="Finish the run in --out that was cut short.")] = False,
    as_json: Json = False,
) -> None:
    """Simulate a scenario over a rolling horizon."""
    from scenarios.reading.check import cautions
    from scenarios.reading.load import load
    from sim.records.folder import RUN_FILES, in_the_way, unused
    from sim.records.log import LOG_NAME

    source = None if scenario is None else read_source(scenario, method, seed, settings)
    if resume:
        if out is None or force or (source is None and overrides(method, seed, settings)):
            raise InputError("--resume needs --out DIR, and cannot change the run in it")
        from sim import runs

        with _resumable(out), terminal.progress_bar("intervals") as progress:
            summary, torn = runs.resume(out, source, progress=progress)
        terminal.warn([torn])
    elif source is None:
        raise InputError("run needs a SCENARIO; `gridswap scenarios` lists the bundled ones")
    else:
        out = out or unused(source.name)
        in_the_way(out, RUN_FILES, marker=LOG_NAME, force=force)  # before a long trace is read
        loaded = load(source)
        skipped = terminal.skipped_notes(loaded.config.demand.trace, loaded.skipped)
        terminal.warn([*loaded.notes, *skipped, *cautions(loaded)])
        from sim import runs

        with _resumable(out), terminal.progress_bar("intervals") as progress:
            summary = runs.run(loaded, out, force=force, progress=progress)
    finish(out, summary, as_json)


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if (folder / "inputs").is_dir():
            terminal.warn(
                [f"stopped; `gridswap run --resume --out {terminal.quoted(str(folder))}` finishes the run"]
            )
        raise


@app.command()
def solve(
    scenario: ScenarioName,
    method: MethodName = None,
    seed: Seed = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Solve one interval, the paper's problem: all the requests as one batch."""
    from scenarios.reading.load import load

    loaded = load(read_source(scenario, method, seed, settings), need_time=False)
    terminal.warn([*loaded.notes, *terminal.skipped_notes(loaded.config.demand.trace, loaded.skipped)])
    if loaded.config.scheduler.answer == "at_once":
        terminal.warn(["scheduler.answer applies to `run`; `solve` decides all the requests as one batch"])
    import sim.solve

    with redirect_stdout(sys.stderr):
        result = sim.solve.solve(loaded).result()
    lines = [("Served", f"{result['served']:,} of {result['requests']:,} requests")]
    if result["unserved"]:
        lines.append(("Not served", terminal.by_reason(Counter(result["unserved"].values()))))
    if result["refusal"]:
        lines.append(("Refused", f"the method's schedule, because {result['refusal']}"))
    if result["failure"]:
        lines.append(("Solver", result["failure"]))
    gap, currency = result["gap_bound"], loaded.currency
    costs = [(terminal.cost_line if loaded.has_grid else terminal.travel_line)(result, currency)]
    if loaded.tariff:
        total = f"{result['cost']:z,.2f} {currency} = bill + travel {result['travel_cost']:,.2f}"
        costs = [terminal.bill_line(result), ("Cost", total)]
    lowest = f"lowest voltage {terminal.figure(result['min_voltage_pu'], '.4f', ' p.u.')}"
    lines += [
        ("Stations", ", ".join(f"{name}: {count}" for name, count in result["station_counts"].items())),
        *costs,
        ("Gap", "not certified" if gap is None else f"at most {gap:.3g} {currency} above the optimum"),
        *[("Grid", lowest)] * loaded.has_grid,
        *(("", text) for text in result["breaches"]),
        *([("", "the relaxation was inexact, and a real dispatch was recovered")] * result["recovered"]),
        ("Scheduler", f"{result['method']}: {result['rounds']} rounds, {result['seconds']:.2f} s"),
    ]
    terminal.show(result, as_json, lines)


@app.command()
def replay(
    folder: RunFolder,
    out: Out = None,
    method: MethodName = None,
    seed: Seed = None,
    settings: Settings = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run a recorded run again, from its folder alone. With --method or --set it is a what-if."""
    import sim.replay
    from sim.records.folder import unused

    out = out or unused(f"{folder.resolve().name}-replay")
    with _resumable(out), terminal.progress_bar("intervals") as progress:
        done = sim.replay.replay(folder, out, overrides(method, seed, settings), force=force, progress=progress)
    terminal.warn(done.warnings)
    verdict = "a what-if on the same requests" if done.what_if else "the same as the record"
    if done.divergence:
        verdict = f"left the record at {done.divergence}"
    elif done.followed_from:
        verdict = f"followed an earlier release's record from {done.followed_from}"
    document = {**done.summary, "divergence": done.divergence, "followed_from": done.followed_from}
    finish(out, document, as_json, ("Replay", verdict))
    if done.divergence:
        print(terminal.printable(f"gridswap: first divergence: {done.divergence}"), file=sys.stderr)
        raise typer.Exit(1)
