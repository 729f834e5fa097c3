"""A grid of runs: each combination of the varied keys, with each seed.

Every random draw is keyed by the seed and its purpose, so runs with one seed meet the same demand and faults,
and no result depends on where or when it ran.
"""

import hashlib
import json
import shutil
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.reading.source import Source
from sim.simulation import Progress
from sim.studies import workers
from sim.studies.folder import FORMAT, SWEEP, begin, read_marker, replaceable, write_marker, write_table
from sim.studies.sweep_results import (
    PLAN_FIELDS,
    PLOTS,
    RESULTS,
    SweepResults,
    append_result,
    drop_partial_line,
    read_results,
    read_sweep,
)
from sim.studies.trial import Packer, Parcel, Trial, unpack
from sim.studies.variants import Vary, storable, variants

_RUNS = "runs"


def sweep(
    source: Source,
    vary: Vary,
    folder: Path,
    *,
    seeds: int = 1,
    jobs: int | None = None,
    cluster: str | None = None,
    keep_runs: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> SweepResults:
    """The seeds count up from the scenario's. In a folder of the same sweep, only what is missing is run."""
    if seeds < 1 or (jobs is not None and jobs < 1):
        raise InputError(f"{'seeds' if seeds < 1 else 'jobs'} must be at least 1")
    if jobs is not None and cluster is not None:
        raise InputError("give --jobs or --cluster, not both")
    vary, packer = storable(vary), Packer(travels=jobs != 1)
    grid = variants(source, vary, seeds)
    parcels, first = [packer.pack(variant.source) for variant in grid], grid[0].source.config().seed
    plan = {
        "format": FORMAT,
        "version": version("gridswap"),
        "scenario": source.label,
        "vary": vary,
        "seeds": list(range(first, first + seeds)),
        "fingerprint": _fingerprint(parcels),
        "complete": False,
    }
    _open(folder, source, plan, force=force)

    done = {key for key, entry in read_results(folder).items() if entry["error"] is None}
    trials = [
        Trial(variant, seed, parcel, keep_runs)
        for seed in plan["seeds"]
        for variant, parcel in enumerate(parcels)
        if (variant, seed) not in done
        or not parcel.repeatable
        or (keep_runs and not _run_folder(folder, variant, seed).is_dir())
    ]
    total, progress = seeds * len(parcels), progress or (lambda *_: None)
    progress(total - len(trials), total)
    if cluster is not None and trials:
        outcomes = workers.on_cluster(trials, packer.files, cluster)
    else:
        outcomes = workers.on_cores(trials, packer.files, jobs)
    for ended, outcome in enumerate(outcomes, total - len(trials) + 1):
        kept = _run_folder(folder, outcome.variant, outcome.seed)
        shutil.rmtree(kept, ignore_errors=True)
        unpack(outcome.folder, kept)
        append_result(folder, outcome.variant, outcome.seed, outcome.summary, outcome.error)
        progress(ended, total)

    write_marker(folder / SWEEP, plan | {"complete": True})
    found = read_sweep(folder)
    write_table(folder / "sweep.csv", found.rows)
    return found


def _run_folder(folder: Path, variant: int, seed: int) -> Path:
    return folder / _RUNS / f"{variant + 1}-seed-{seed}"


def _fingerprint(parcels: Sequence[Parcel]) -> str:
    """Of all that decides the results but the seed. A parcel's paths are digests of the files' contents."""
    decisive = [
        (Source(parcel.label, parcel.document, Path()).config().model_dump(mode="json"), parcel.method_digest)
        for parcel in parcels
    ]
    for config, _ in decisive:
        del config["seed"], config["description"]
    return hashlib.sha256(json.dumps(decisive, sort_keys=True).encode()).hexdigest()


def _open(folder: Path, source: Source, plan: dict[str, Any], *, force: bool) -> None:
    names = (RESULTS, "sweep.csv", PLOTS, _RUNS)
    if force or not (folder / SWEEP).is_file():
        begin(folder, source, replaceable(folder, SWEEP, names, force=force), SWEEP, plan)
        return
    stored = read_marker(folder / SWEEP, PLAN_FIELDS)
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
    drop_partial_line(folder)
    write_marker(folder / SWEEP, plan)
