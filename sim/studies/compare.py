"""Several methods, or settings, on the same demand and faults. Each gets an ordinary run folder."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim.bound import lower_bound
from sim.records.folder import INPUTS, RUN_FILES, in_the_way
from sim.records.log import LOG_NAME
from sim.simulation import Progress, Simulation
from sim.studies.folder import (
    COMPARE,
    FORMAT,
    begin,
    comparison_rows,
    read_comparison,
    replaceable,
    write_marker,
    write_table,
)
from sim.studies.trial import explain, run_and_measure
from sim.studies.variants import Variant, Vary, label_of, storable, text_of, variants

_TABLE = "compare.csv"
_SAME_PROBLEM = ("scheduler.", "forecast.", "network.")
"""Keys that change how well a run does, but not the best that it could do."""


def compare(
    source: Source,
    vary: Vary,
    folder: Path,
    *,
    bound: bool = True,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Write `compare.json`, and return it. A run that fails is recorded there, and the others go on."""
    if not vary:
        raise InputError("nothing to compare; give methods, or a key to vary")
    grid = variants(source, vary := storable(vary))
    for variant in grid:
        Simulation(load(variant.source))  # refuses what `run` would, while nothing is yet replaced
    runs: list[dict[str, Any]] = [
        {
            "label": label_of(each.settings),
            "folder": name,
            "settings": each.settings,
            "error": None,
            "summary": None,
        }
        for each, name in zip(grid, _folder_names(grid), strict=True)
    ]
    document = {"format": FORMAT, "scenario": source.label, "complete": False, "vary": vary, "runs": runs}
    _claim(folder, source, document | {"lower_bound": None}, force=force)

    def tell(before: int, done: int, total: int) -> None:
        if progress:
            progress(before * total + done, len(runs) * total)

    for number, (run, variant) in enumerate(zip(runs, grid, strict=True)):
        try:
            run["summary"] = run_and_measure(variant.source, folder / run["folder"], partial(tell, number))
        except Exception as error:
            run["error"] = explain(error)
    summaries = [run["summary"] for run in runs if run["summary"]]
    lower_bound = _lower_bound(grid[0], summaries) if bound and summaries else None
    document |= {"complete": True, "lower_bound": lower_bound}
    write_marker(folder / COMPARE, document)
    write_table(folder / _TABLE, comparison_rows(document))
    return document


def _folder_names(grid: Sequence[Variant]) -> list[str]:
    """Made of the values, and distinct even where the file system ignores case."""
    taken, names = {INPUTS, COMPARE, _TABLE, *RUN_FILES}, []
    for variant in grid:
        words = "-".join(map(text_of, variant.settings.values()))
        stem = re.sub(r"[^\w.+]+", "-", words, flags=re.ASCII)[-60:].strip(".+-") or "run"
        options = (stem if n == 1 else f"{stem}-{n}" for n in count(1))
        names.append(next(name for name in options if name.lower() not in taken))
        taken.add(names[-1].lower())
    return names


def _claim(folder: Path, source: Source, document: dict[str, Any], *, force: bool) -> None:
    old = replaceable(folder, COMPARE, [_TABLE], force=force)
    earlier = [run["folder"] for run in read_comparison(folder)["runs"]] if old else []
    for name in dict.fromkeys([*earlier, *(run["folder"] for run in document["runs"])]):
        old = in_the_way(folder / name, RUN_FILES[::-1], marker=LOG_NAME, force=force) + old
    inputs = [source.path(key, value).resolve() for key, value in source.files()]
    if any(path.is_relative_to(doomed.resolve()) for path in inputs for doomed in old):
        raise InputError(f"{folder}: the scenario's own files would be replaced; choose another --out")
    begin(folder, source, old, COMPARE, document)
    for name in earlier:
        with suppress(OSError):  # it stays if the user keeps something in it
            (folder / name).rmdir()


def _lower_bound(variant: Variant, summaries: Sequence[dict[str, Any]]) -> dict[str, Any]:
    if others := [key for key in variant.settings if not key.startswith(_SAME_PROBLEM)]:
        return {"net_cost": None, "why_not": f"the runs differ in {others[0]}, so no one bound holds for all"}
    served, intervals = min(s["served"] for s in summaries), max(s["intervals"] for s in summaries)
    return asdict(lower_bound(load(variant.source), served=served, intervals=intervals))
