"""A sweep's stored results. `sweep.json` holds the plan, and `results.jsonl` gains a line as each run ends."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.reading.source import Source
from sim.records.summary import currency_of
from sim.studies.folder import SWEEP, files_to_replace, flat_rows, read_marker, start_folder, write_marker
from sim.studies.variants import combinations, label_of

RESULTS, TABLE, PLOTS, RUNS = "results.jsonl", "sweep.csv", "plots", "runs"
_PLAN_FIELDS = {"scenario": str, "vary": dict, "seeds": list, "complete": bool}


@dataclass(frozen=True)
class SweepResults:
    scenario: str
    vary: dict[str, list[Any]]
    seeds: list[int]
    complete: bool
    """Whether every run has ended, well or badly."""
    rows: list[dict[str, Any]]
    """A row for each run that has ended, in the order of the grid."""

    @property
    def ended_well(self) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["error"] is None]

    @property
    def currency(self) -> str:
        return currency_of(*self.ended_well)

    @property
    def failures(self) -> list[dict[str, Any]]:
        return [row for row in self.rows if row["error"] is not None]

    def label(self, row: dict[str, Any]) -> str:
        """Name a row's run by its varied keys and its seed."""
        return label_of({key: row[key] for key in (*self.vary, "seed")})


def read_sweep(folder: Path) -> SweepResults:
    plan, entries = read_marker(folder / SWEEP, _PLAN_FIELDS), read_results(folder)
    if not all(isinstance(values, list) and values for values in plan["vary"].values()):
        raise InputError(f"{folder / SWEEP}: damaged; a varied key has no list of values")
    runs = [
        ({**settings, "seed": seed}, entry["summary"], entry["error"])
        for variant, settings in enumerate(combinations(plan["vary"]))
        for seed in plan["seeds"]
        if (entry := entries.get((variant, seed)))
    ]
    return SweepResults(plan["scenario"], plan["vary"], plan["seeds"], plan["complete"], flat_rows(runs))


def read_results(folder: Path) -> dict[tuple[int, int], dict[str, Any]]:
    """Return the newest entry for each (variant, seed). A last line that was cut short is left out."""
    path, entries = folder / RESULTS, {}
    for number, line in enumerate(path.read_bytes().split(b"\n")[:-1] if path.exists() else [], 1):
        try:
            entry = json.loads(line)
            entries[entry["variant"], entry["seed"]] = {"summary": entry["summary"], "error": entry["error"]}
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path}, line {number}: damaged; delete the line to run it again") from None
    return entries


def start_or_resume(folder: Path, source: Source, plan: dict[str, Any], *, force: bool) -> None:
    """Start a new folder, or check that the sweep already in it is one that this plan can continue."""
    names = (RESULTS, TABLE, PLOTS, RUNS)
    if force or not (folder / SWEEP).is_file():
        start_folder(folder, source, files_to_replace(folder, SWEEP, names, force=force), SWEEP, plan)
        return
    stored = read_marker(folder / SWEEP, _PLAN_FIELDS)
    differences = {
        "other varied keys or values": list(stored["vary"].items()) != list(plan["vary"].items()),
        "seeds that this one lacks": not {*stored["seeds"]} <= {*plan["seeds"]},
        "another version of gridswap": stored.get("version") != plan["version"],
        "another scenario, input file or method": stored.get("fingerprint") != plan["fingerprint"],
    }
    if what := next((what for what, differs in differences.items() if differs), None):
        raise InputError(
            f"{folder}: it holds a sweep with {what}; choose another --out, or add --force to replace it"
        )
    if (path := folder / RESULTS).exists():  # drop a last line that was cut short, so that the next starts clean
        os.truncate(path, path.read_bytes().rfind(b"\n") + 1)
    write_marker(folder / SWEEP, plan)


def append_result(
    folder: Path, variant: int, seed: int, summary: dict[str, Any] | None, error: str | None
) -> None:
    entry = {"variant": variant, "seed": seed, "summary": summary, "error": error}
    with (folder / RESULTS).open("a", encoding="utf-8", newline="") as file:
        file.write(json.dumps(entry, separators=(",", ":"), allow_nan=False) + "\n")
