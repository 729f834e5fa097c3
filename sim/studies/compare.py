"""Compare several methods or settings on the same demand and faults. Each gets an ordinary run folder."""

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
from sim.records.answers import answers_at_once
from sim.records.folder import INPUTS, RUN_FILES, in_the_way
from sim.records.log import LOG_NAME
from sim.simulation import Progress, Simulation
from sim.studies.folder import (
    COMPARE,
    FORMAT,
    comparison_rows,
    files_to_replace,
    read_comparison,
    start_folder,
    write_marker,
    write_table,
)
from sim.studies.trial import describe_error, run_and_measure
from sim.studies.variants import Variant, Vary, label_of, storable, text_of, variants

_TABLE = "compare.csv"
_KEYS_THAT_SHARE_A_BOUND = ("scheduler.", "forecast.", "network.", "fleet.time_cost_per_h")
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
    """Run each variant, and return what `compare.json` holds. A failed run is recorded, and the others go on."""
    if not vary:
        raise InputError("nothing to compare; give methods, or a key to vary")
    grid = variants(source, vary := storable(vary))
    for variant in grid:
        Simulation(load(variant.source))  # raises on a bad scenario before any file is replaced
    runs: list[dict[str, Any]] = [
        {"label": label_of(v.settings), "folder": name, "settings": v.settings, "error": None, "summary": None}
        for v, name in zip(grid, _folder_names(grid), strict=True)
    ]
    document = {"format": FORMAT, "scenario": source.label, "complete": False, "vary": vary, "runs": runs}
    _prepare_folder(folder, source, document | {"lower_bound": None}, force=force)

    def report_progress(before: int, done: int, total: int) -> None:
        if progress:
            progress(before * total + done, len(runs) * total)

    for number, (run, variant) in enumerate(zip(runs, grid, strict=True)):
        try:
            run["summary"] = run_and_measure(
                variant.source, folder / run["folder"], partial(report_progress, number)
            )
        except Exception as error:
            run["error"] = describe_error(error)
    ended = [(variant, run["summary"]) for variant, run in zip(grid, runs, strict=True) if run["summary"]]
    found = _lower_bound(ended) if bound and ended else None
    document |= {"complete": True, "lower_bound": found}
    write_marker(folder / COMPARE, document)
    write_table(folder / _TABLE, comparison_rows(document))
    return document


def _folder_names(grid: Sequence[Variant]) -> list[str]:
    """Name each variant's folder after its values. The names differ even on a file system that ignores case."""
    taken, names = {INPUTS, COMPARE, _TABLE, *RUN_FILES}, []
    for variant in grid:
        words = "-".join(map(text_of, variant.settings.values()))
        stem = re.sub(r"[^\w.+]+", "-", words, flags=re.ASCII)[-60:].strip(".+-") or "run"
        options = (stem if n == 1 else f"{stem}-{n}" for n in count(1))
        names.append(next(name for name in options if name.lower() not in taken))
        taken.add(names[-1].lower())
    return names


def _prepare_folder(folder: Path, source: Source, document: dict[str, Any], *, force: bool) -> None:
    """Start the comparison's folder. With `force`, the files of an earlier comparison and its runs are removed."""
    old = files_to_replace(folder, COMPARE, [_TABLE], force=force)
    earlier = [run["folder"] for run in read_comparison(folder)["runs"]] if old else []
    for name in dict.fromkeys([*earlier, *(run["folder"] for run in document["runs"])]):
        old = in_the_way(folder / name, RUN_FILES[::-1], marker=LOG_NAME, force=force) + old
    inputs = [source.path(key, value).resolve() for key, value in source.files()]
    if any(path.is_relative_to(replaced.resolve()) for path in inputs for replaced in old):
        raise InputError(f"{folder}: the scenario's own files would be replaced; choose another --out")
    start_folder(folder, source, old, COMPARE, document)
    for name in earlier:
        with suppress(OSError):  # the folder stays if the user keeps something in it
            (folder / name).rmdir()


def _lower_bound(ended: Sequence[tuple[Variant, dict[str, Any]]]) -> dict[str, Any]:
    if others := [key for key in ended[0][0].settings if not key.startswith(_KEYS_THAT_SHARE_A_BOUND)]:
        return {"net_cost": None, "why_not": f"the runs differ in {others[0]}, so no one bound holds for all"}
    if not (bounded := [run for run in ended if not answers_at_once(run[1])]):
        return {"net_cost": None, "why_not": "it assumes commits at openings, and every run answers at once"}
    if not (bounded := [run for run in bounded if run[1]["served"]]):
        return {"net_cost": None, "why_not": "nobody was served by interval"}
    served, intervals = min(s["served"] for _, s in bounded), max(s["intervals"] for _, s in bounded)
    return asdict(lower_bound(load(bounded[0][0].source), served=served, intervals=intervals))
