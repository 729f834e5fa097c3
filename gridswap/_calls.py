"""The API's functions, one for each command. Each imports its solvers when it is called, and blocks until done."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias

from gridswap._results import Comparison, Run, Solution, Sweep
from gridswap._scenario import PathName, ScenarioLike, source_of
from online.errors import InputError
from online.operator.methods import name_of, plugged
from online.operator.session import Method

MethodLike: TypeAlias = str | type[Method] | Method
Progress: TypeAlias = Callable[[int, int], None]
_METHOD = "scheduler.method"


def solve(scenario: ScenarioLike, *, method: MethodLike | None = None) -> Solution:
    """Schedule all the scenario's requests as one batch, in one interval. This is the paper's problem."""
    import sim.solve
    from scenarios.reading.load import load

    settings, objects = _method_setting(method)
    loaded = load(source_of(scenario, settings), need_time=False)
    _warn_of_skipped(len(loaded.skipped))
    with plugged(objects):
        result = sim.solve.solve(loaded).result()
    _warn_of_failed_solve(result["failure"])
    return Solution(**{field.name: result[field.name] for field in fields(Solution)})


def run(
    scenario: ScenarioLike,
    out: PathName | None = None,
    *,
    method: MethodLike | None = None,
    force: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Simulate the scenario over a rolling horizon, and write the run to `out` or to a new folder in `runs/`."""
    from scenarios.reading.load import load
    from sim import runs

    settings, objects = _method_setting(method)
    source = source_of(scenario, settings)
    folder = _out_folder(out, source.name)
    with plugged(objects):
        summary = runs.run(load(source), folder, force=force, progress=progress)
    _warn_of_skipped(summary["skipped_rows"])
    _warn_of_failed_solve(summary["first_failure"])
    return _finished_run(folder, report)


def replay(
    run: Run | PathName,
    out: PathName | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    method: MethodLike | None = None,
    force: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Run:
    """Run a recorded run again. With `settings` or `method`, it is a what-if on the same requests.

    Without them it must match the record, and raises `RuntimeError` at the first difference.
    """
    import sim.replay
    from sim.studies.variants import storable

    chosen, objects = _method_setting(method)
    changes = {key: storable(value) for key, value in (settings or {}).items()} | chosen
    recorded = run.folder if isinstance(run, Run) else Path(run)
    folder = _out_folder(out, f"{recorded.resolve().name}-replay")
    with plugged(objects):
        done = sim.replay.replay(recorded, folder, changes, force=force, progress=progress)
    for text in done.warnings:
        warnings.warn(text, stacklevel=2)
    if done.divergence:
        raise RuntimeError(f"{folder}: the replay left the record at {done.divergence}")
    return _finished_run(folder, report)


def compare(
    scenario: ScenarioLike,
    out: PathName | None = None,
    *,
    methods: Iterable[MethodLike] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    bound: bool = True,
    force: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Comparison:
    """Run each method with each combination of the values in `vary`, on the same demand and faults.

    With neither, the methods are `dual`, `relaxed`, `nearest`, `dual+at_once` and `greedy`.
    """
    import sim.studies.compare
    from sim.report import write_comparison_reports
    from sim.studies.variants import default_methods

    source, (grid, objects) = source_of(scenario, {}), _varied_values(vary, methods)
    grid = grid or {_METHOD: default_methods(source)}
    folder = _out_folder(out, f"{source.name}-compare")
    with plugged(objects):
        found = sim.studies.compare.compare(source, grid, folder, bound=bound, force=force, progress=progress)
    if report:
        write_comparison_reports(folder)
    _warn_of_failures([each["error"] for each in found["runs"]])
    _warn_of_skipped(max((each["summary"] or {}).get("skipped_rows", 0) for each in found["runs"]))
    return Comparison(folder.resolve())


def sweep(
    scenario: ScenarioLike,
    out: PathName | None = None,
    *,
    methods: Iterable[MethodLike] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int = 1,
    jobs: int | None = None,
    cluster: str | None = None,
    keep_runs: bool = False,
    force: bool = False,
    report: bool = True,
    progress: Progress | None = None,
) -> Sweep:
    """Run the same grid as `compare`, with several seeds and in parallel. Given the same `out`, it resumes."""
    import sim.studies.sweep
    from sim.report import write_sweep_reports

    source, (grid, objects) = source_of(scenario, {}), _varied_values(vary, methods)
    folder = _out_folder(out, f"{source.name}-sweep")
    with plugged(objects):
        found = sim.studies.sweep.sweep(
            source,
            grid,
            folder,
            seeds=seeds,
            jobs=jobs,
            cluster=cluster,
            keep_runs=keep_runs,
            force=force,
            progress=progress,
        )
    if report:
        write_sweep_reports(folder)
    _warn_of_failures([row["error"] for row in found.rows])
    _warn_of_skipped(max(row.get("skipped_rows", 0) for row in found.rows))
    return Sweep(folder.resolve())


def audit(run: Run | PathName) -> list[str]:
    """Check a run's records, and return a line for each broken invariant. A clean run gives an empty list."""
    import sim.audit

    found = sim.audit.audit(run.folder if isinstance(run, Run) else Path(run))
    if not found.finished:
        warnings.warn("the run is unfinished, so it is checked only as far as it goes", stacklevel=2)
    return [str(violation) for violation in found.violations]


def _name_methods(methods: Iterable[MethodLike]) -> tuple[list[str], dict[str, Any]]:
    """Return a distinct name for each method, and the classes and instances among them by those names."""
    names, objects = [], dict[str, Any]()
    for method in methods:
        if isinstance(method, str):
            names.append(method)
            continue
        options = (name_of(method) + (f"-{n}" if n > 1 else "") for n in count(1))
        names.append(next(name for name in options if objects.setdefault(name, method) is method))
    return names, objects


def _method_setting(method: MethodLike | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the setting that selects `method`, and the object to plug in if it is not a name."""
    names, objects = _name_methods([] if method is None else [method])
    return ({_METHOD: names[0]} if names else {}), objects


def _varied_values(
    vary: Mapping[str, Iterable[Any]] | None, methods: Iterable[MethodLike] | None
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """Merge `methods` into `vary`. Return each key's values, and the method objects to plug in."""
    given = dict(vary or {})
    if methods is not None and given.setdefault(_METHOD, methods) is not methods:
        raise InputError(f"{_METHOD} is varied twice; give it in `methods` alone")
    for key, values in given.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key}: give a list of values, not {values!r}")
    grid, objects = {key: list(values) for key, values in given.items()}, dict[str, Any]()
    if _METHOD in grid:
        grid[_METHOD], objects = _name_methods(grid[_METHOD])
    return grid, objects


def _out_folder(out: PathName | None, name: str) -> Path:
    from sim.records.folder import unused

    return unused(name) if out is None else Path(out)


def _finished_run(folder: Path, report: bool) -> Run:
    if report:
        from sim.report import write_report

        write_report(folder)
    return Run(folder.resolve())


def _warn_of_skipped(rows: int) -> None:
    if rows:
        warnings.warn(f"{rows:,} rows of the trace are skipped; `gridswap check` says why", stacklevel=3)


def _warn_of_failed_solve(failure: str | None) -> None:
    if failure is not None:
        warnings.warn(f"a solver failed: {failure}", stacklevel=3)


def _warn_of_failures(errors: list[str | None]) -> None:
    if failed := [error for error in errors if error is not None]:
        warnings.warn(f"{len(failed):,} of {len(errors):,} runs failed, the first with {failed[0]}", stacklevel=3)
