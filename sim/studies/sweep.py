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

from online.errors import InputError
from scenarios.reading.source import Source
from sim.simulation import Progress
from sim.studies import sweep_results, workers
from sim.studies.bundle import Bundler, ScenarioBundle, unpack
from sim.studies.folder import FORMAT, SWEEP, write_marker, write_table
from sim.studies.sweep_results import SweepResults
from sim.studies.trial import Trial
from sim.studies.variants import Vary, storable, variants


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
    """Run the grid with `seeds` seeds, counting up from the scenario's, and write `sweep.csv`.

    If the folder holds the same sweep already, only the runs that are missing or failed are run.
    """
    if seeds < 1:
        raise InputError("seeds must be at least 1")
    workers.check_choice(jobs, cluster)
    vary, bundler = storable(vary), Bundler(pickle_methods=jobs != 1)
    grid = variants(source, vary, seeds)
    bundles, first = [bundler.pack(variant.source) for variant in grid], grid[0].source.config().seed
    plan = {
        "format": FORMAT,
        "version": version("gridswap"),
        "scenario": source.label,
        "vary": vary,
        "seeds": list(range(first, first + seeds)),
        "fingerprint": _fingerprint(bundles),
        "complete": False,
    }
    sweep_results.start_or_resume(folder, source, plan, force=force)

    done = {key for key, entry in sweep_results.read_results(folder).items() if entry["error"] is None}
    trials = [
        Trial(variant, seed, bundle, keep_runs)
        for seed in plan["seeds"]
        for variant, bundle in enumerate(bundles)
        if (variant, seed) not in done
        or not bundle.resumable
        or (keep_runs and not _run_folder(folder, variant, seed).is_dir())
    ]
    total, progress = seeds * len(bundles), progress or (lambda *_: None)
    progress(total - len(trials), total)
    results = workers.run_all(trials, bundler.files, jobs, cluster)
    for ended, result in enumerate(results, total - len(trials) + 1):
        kept = _run_folder(folder, result.variant, result.seed)
        shutil.rmtree(kept, ignore_errors=True)
        unpack(result.files, kept)
        sweep_results.append_result(folder, result.variant, result.seed, result.summary, result.error)
        progress(ended, total)

    write_marker(folder / SWEEP, plan | {"complete": True})
    found = sweep_results.read_sweep(folder)
    write_table(folder / sweep_results.TABLE, found.rows)
    return found


def _run_folder(folder: Path, variant: int, seed: int) -> Path:
    return folder / sweep_results.RUNS / f"{variant + 1}-seed-{seed}"


def _fingerprint(bundles: Sequence[ScenarioBundle]) -> str:
    """Hash everything that decides the results, except the seed. Input files count through their bundled paths."""
    inputs = [
        (Source(bundle.label, bundle.document, Path()).config().model_dump(mode="json"), bundle.method_digest)
        for bundle in bundles
    ]
    for config, _ in inputs:
        del config["seed"], config["description"]
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()
