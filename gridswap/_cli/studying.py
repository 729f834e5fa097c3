"""The commands that set many runs side by side: `compare` and `sweep`."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridswap._cli import terminal
from gridswap._cli.options import (
    Cluster,
    Force,
    Jobs,
    Json,
    MethodName,
    Out,
    ScenarioName,
    Seed,
    Settings,
    overrides,
)
from online.errors import InputError

if TYPE_CHECKING:
    from scenarios.reading.source import Source
    from sim.studies.statistics import Estimate
    from sim.studies.variants import Vary

app = typer.Typer()

Methods = Annotated[
    str | None,
    typer.Option(
        "--methods",
        metavar="A,B",
        help="Methods. NAME+at_once answers at once, and NAME+planned plans the charging.",
    ),
]
Varied = Annotated[
    list[str] | None,
    typer.Option("--vary", metavar="TABLE.KEY=V1,V2", help="Values for one key. Repeat it for a grid."),
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write the tables only: no plots, no report.html.")]

_FAILURES_SHOWN = 5
_SHORT = "!"
"""Marks a figure that is flattered by serving fewer. Not every terminal has the report's dagger."""
_COLUMNS = {
    "service_rate": ("Served", ".1%"),
    "mean_wait_min": ("Wait min", ".1f"),
    "p95_wait_min": ("p95 min", ".1f"),
    "bill": ("Bill {currency}", "z,.2f"),
    "energy_bill": ("Energy", "z,.2f"),
    "demand_bill": ("Demand", "z,.2f"),
    "stored_cost": ("Stock used", "z,.2f"),
    "cost_per_swap": ("{currency}/swap", "z,.3f"),
    "cost": ("Cost {currency}", "z,.2f"),
    "net_cost": ("Net cost {currency}", "z,.2f"),
    "net_cost_per_swap": ("Net {currency}/swap", "z,.3f"),
    "net_cost_with_time": ("With time {currency}", "z,.2f"),
    "net_cost_with_time_per_swap": ("With time {currency}/swap", "z,.3f"),
    "excess": ("Excess", ".3%"),
    "mean_rounds": ("Rounds", ".1f"),
    "min_voltage_pu": ("Lowest p.u.", ".4f"),
    "voltage_violations": ("Violations", "d"),
}
_BILL_COLUMNS = ("bill", "energy_bill", "demand_bill", "stored_cost", "cost_per_swap")
"""With a tariff these get a table of their own, since one table would be too wide for a terminal."""
_COMPARE_COLUMNS = [field for field in _COLUMNS if field not in (*_BILL_COLUMNS, "net_cost_with_time_per_swap")]
_SWEEP_COLUMNS = (
    "service_rate",
    "mean_wait_min",
    "p95_wait_min",
    "net_cost_per_swap",
    "net_cost_with_time_per_swap",
    "excess",
    "mean_rounds",
)


@app.command()
def compare(
    scenario: ScenarioName,
    methods: Methods = None,
    vary: Varied = None,
    out: Out = None,
    method: MethodName = None,
    seed: Seed = None,
    settings: Settings = None,
    no_bound: Annotated[bool, typer.Option("--no-bound", help="Skip the lower bound on net cost.")] = False,
    no_report: NoReport = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run several methods, or settings, on the same demand and faults.

    Default: dual, relaxed, nearest, dual+at_once and greedy.
    """
    from sim.records.folder import unused
    from sim.studies.variants import default_methods

    if methods is None and not vary:
        source, _ = _read_study(scenario, overrides(None, seed, settings), None, None)
        methods, method = ",".join(default_methods(source, method)), None
    source, grid = _read_study(scenario, overrides(method, seed, settings), vary, methods)
    out = out or unused(f"{source.name}-compare")
    import sim.studies.compare
    from sim.records.summary import currency_of
    from sim.report import write_comparison_reports
    from sim.studies.shortfall import refusal_notes

    with terminal.progress_bar("intervals") as progress:
        found = sim.studies.compare.compare(source, grid, out, bound=not no_bound, force=force, progress=progress)
        if not no_report:
            write_comparison_reports(out)
    ended = [run for run in found["runs"] if run["summary"]]
    terminal.warn(dict.fromkeys(note for run in ended for note in run["summary"]["notes"]))
    summaries = [run["summary"] for run in ended]
    _warn_of_skipped(summaries)
    _warn_of_failed_solves(summaries)
    terminal.warn(refusal_notes([(run["label"], run["summary"]) for run in ended]))
    currency, tables = currency_of(*summaries), _tables_shown(_COMPARE_COLUMNS, summaries)
    lines = [*_bound_lines(found["lower_bound"], ended, currency), ("Results", str(out))]
    if "cost" in tables[-1] and len({(each["intervals"], each["background_cost"]) for each in summaries}) > 1:
        terminal.warn(
            ["the runs differ in length or in background load, so compare their net cost, not their cost"]
        )
    if len({each["intervals"] for each in summaries if each["demand_bill"]}) > 1:
        terminal.warn(["the runs differ in length, and a longer one pays for more of the month's demand charge"])
    if len(too_late := {run["summary"]["unserved_by_reason"].get("run_ended", 0) for run in ended}) > 1:
        terminal.warn(
            [
                f"in some runs, up to {terminal.counted(max(too_late), 'request')} came after the last interval "
                "opened and went unserved; to take them in, set demand.hours in place of time.intervals"
            ]
        )
    for fields in () if as_json else tables:
        columns = [_format_column(summaries, field) for field in fields]
        rows = list(zip((run["label"] for run in ended), *columns, strict=True))
        _print_table(fields, rows, currency)
    terminal.show(found, as_json, lines)
    _exit_if_failed([(run["label"], run["error"]) for run in found["runs"] if run["error"]], len(found["runs"]))


@app.command()
def sweep(
    scenario: ScenarioName,
    vary: Varied = None,
    methods: Methods = None,
    seeds: Annotated[int, typer.Option("--seeds", help="How many seeds, counting up from the scenario's.")] = 1,
    out: Out = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    keep_runs: Annotated[bool, typer.Option("--keep-runs", help="Keep each run's folder, in runs/.")] = False,
    method: MethodName = None,
    seed: Seed = None,
    settings: Settings = None,
    no_report: NoReport = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run a grid of settings with several seeds. With the same --out, it resumes."""
    from sim.records.folder import unused

    source, grid = _read_study(scenario, overrides(method, seed, settings), vary, methods)
    out = out or unused(f"{source.name}-sweep")
    import sim.studies.sweep
    from sim.report import write_sweep_reports
    from sim.studies.shortfall import refusal_notes
    from sim.studies.statistics import estimates
    from sim.studies.variants import label_of

    try:
        with terminal.progress_bar("runs") as progress:
            found = sim.studies.sweep.sweep(
                source,
                grid,
                out,
                seeds=seeds,
                jobs=jobs,
                cluster=cluster,
                keep_runs=keep_runs,
                force=force,
                progress=progress,
            )
            if not no_report:
                write_sweep_reports(out)
    except KeyboardInterrupt:
        again = f"--out {terminal.quoted(str(out))}" + " and no --force" * force
        terminal.warn([f"stopped; to resume, run it again with {again}"])
        raise
    terminal.warn(refusal_notes([(found.label(row), row) for row in found.rows]))
    terminal.warn(dict.fromkeys(row.get("notes") for row in found.rows))
    _warn_of_skipped(found.rows)
    _warn_of_failed_solves(found.rows)
    for fields in () if as_json else _tables_shown(_SWEEP_COLUMNS, found.ended_well):
        rows = [
            [label_of(line[0].settings) or source.name, *map(_format_estimate, line, fields)]
            for line in zip(*(estimates(found, field) for field in fields), strict=True)
        ]
        _print_table(fields, rows, found.currency)
    means = f"; means of {seeds} seeds, ± to the far end of the 95% interval" if seeds > 1 else ""
    lines = [("Runs", f"{len(found.rows):,}{means}"), ("Results", str(out))]
    terminal.show({"folder": str(out), "failed": len(found.failures), **vars(found)}, as_json, lines)
    _exit_if_failed([(found.label(row), row["error"]) for row in found.failures], len(found.rows))


def _read_study(
    name: str, fixed: dict[str, Any], vary: list[str] | None, methods: str | None
) -> tuple["Source", "Vary"]:
    from scenarios.reading.source import Source
    from sim.studies.variants import parse_vary

    grid = parse_vary(vary or [], methods)
    if both := [key for key in grid if key in fixed]:
        raise InputError(f"{both[0]} is both set and varied; choose one")
    return Source.read(name).override(fixed), grid


def _bound_lines(
    bound: Mapping[str, Any] | None, runs: Sequence[Mapping[str, Any]], currency: str
) -> Iterator[tuple[str, str]]:
    if not bound:
        return
    if bound["why_not"] is not None:
        yield "Bound", f"none: {bound['why_not']}"
        return
    at_once = [run["label"] for run in runs if run["summary"]["answer"] == "at_once"]
    served = [run["summary"]["served"] for run in runs if run["label"] not in at_once]
    fewest = min(filter(None, served))
    yield "Bound", f"{bound['net_cost']:z,.2f} {currency} net to serve {fewest:,}, with perfect foresight"
    if bound.get("failure"):
        yield "", f"it is looser than it could be, since {bound['failure']}"
    if bound.get("leaves_out_feeder"):
        yield "", "it leaves out the limits of the OpenDSS feeder, so it is loose where they bind"
    if at_once:
        yield "", f"it assumes commits at openings, so it does not bound {' or '.join(at_once)}"


def _tables_shown(fields: Iterable[str], summaries: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """The fields of each table to print, less those that would mislead, repeat another or be empty."""
    from sim.records.summary import has_grid, has_tariff

    billed, no_grid = any(map(has_tariff, summaries)), not any(map(has_grid, summaries))
    no_time_cost = not any(summary.get("time_cost_per_h") for summary in summaries)
    hidden = {
        # Under `at_once`, `cost` is at the stations' ceilings, so it cannot be set beside that of another run.
        "cost": billed or no_grid or any(summary.get("answer") == "at_once" for summary in summaries),
        "net_cost_with_time": no_time_cost,
        "net_cost_with_time_per_swap": no_time_cost,
        "min_voltage_pu": no_grid,
        "voltage_violations": no_grid,
        "excess": all(summary.get("excess") is None for summary in summaries),
    }
    return [*[["service_rate", *_BILL_COLUMNS]] * billed, [field for field in fields if not hidden.get(field)]]


def _warn_of_skipped(summaries: Sequence[Mapping[str, Any]]) -> None:
    if rows := max((summary.get("skipped_rows", 0) for summary in summaries), default=0):
        terminal.warn([f"{rows:,} rows of the trace are skipped; `gridswap check` says why"])


def _warn_of_failed_solves(summaries: Sequence[Mapping[str, Any]]) -> None:
    if failures := [summary["first_failure"] for summary in summaries if summary.get("first_failure")]:
        terminal.warn([f"a solver failed in {terminal.counted(len(failures), 'run')}, first in {failures[0]}"])


def _format_column(summaries: Sequence[Mapping[str, Any]], field: str) -> list[str]:
    from sim.studies import shortfall

    texts = []
    for summary, (value, flattered) in zip(summaries, shortfall.column(summaries, field), strict=True):
        in_part = field == "excess" and value is not None and summary["measured_share"] < 1
        texts.append(
            ("-" if value is None else f"{value:{_COLUMNS[field][1]}}") + "*" * in_part + _SHORT * flattered
        )
    return texts


def _format_estimate(estimate: "Estimate", field: str) -> str:
    if estimate.mean is None:
        return "-"
    form = _COLUMNS[field][1]
    text = f"{estimate.mean:{form}}"
    if estimate.low is not None and estimate.high is not None:
        text += f" ± {max(estimate.high - estimate.mean, estimate.mean - estimate.low):{form}}"
    return text + _SHORT * estimate.flattered


def _print_table(fields: Sequence[str], rows: Sequence[Sequence[str]], currency: str) -> None:
    from sim.studies.shortfall import MEANING

    terminal.print_table(["", *(_COLUMNS[field][0].format(currency=currency) for field in fields)], rows)
    for mark, meaning in (
        ("*", "without the intervals that broke a limit, or have no proven optimum"),
        (_SHORT, MEANING),
    ):
        if any(mark in text for row in rows for text in row[1:]):
            print(mark, meaning)
    print()


def _exit_if_failed(failures: Sequence[tuple[str, str]], runs: int) -> None:
    if failures:
        lines = [f"{len(failures):,} of {runs:,} runs failed; the table's `error` column says why"]
        lines += [f"{label}: {error}" for label, error in failures[:_FAILURES_SHOWN]]
        print(*(terminal.printable(f"gridswap: {line}") for line in lines), sep="\n", file=sys.stderr)
        raise typer.Exit(1)
