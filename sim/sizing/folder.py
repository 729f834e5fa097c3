"""Size a scenario into a folder: `size.json`, a copy of the inputs, and any confirmed `scenario.toml`."""

from dataclasses import replace
from importlib.metadata import version
from math import isfinite
from pathlib import Path
from typing import Any

import tomli_w

from online.errors import InputError
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim.records.csv_writer import replacing
from sim.records.folder import INPUTS, locked
from sim.simulation import Progress, Simulation
from sim.sizing import result
from sim.sizing.causes import Cause
from sim.sizing.design import with_design
from sim.sizing.runner import Attempt, RunFailed, Runner
from sim.sizing.search import Finding, Search
from sim.sizing.target import Target
from sim.studies import workers
from sim.studies.folder import FORMAT, SIZING, files_to_replace, read_marker, start_folder, write_marker

SCENARIO = "scenario.toml"
VERDICTS = {
    "unreachable": "the target cannot be reached, so no scenario is written",
    "unconfirmed": "no design was confirmed on fresh seeds, so no scenario is written",
    "failed": "the sizing was stopped by an error, so no scenario is written",
    "unfinished": "the sizing has not finished",
}
"""What each status but `confirmed` means."""
_FIELDS = {"scenario": str, "status": str, "target": dict, "stations": list, "tried": list, "causes": list}


def size(
    source: Source,
    target: Target,
    folder: Path,
    *,
    seeds: int = 4,
    jobs: int | None = None,
    cluster: str | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Return what `size.json` holds. A target that is not met is a result too, and `status` says so."""
    _check_options(target, seeds)
    workers.check_choice(jobs, cluster)
    scenario = load(source)
    if not len(scenario.demand):
        raise InputError(f"{source.label}: there is no request, so there is nothing to size the stations for")
    Simulation(scenario)  # It refuses a bad method or feeder before anything is written.
    document = {"format": FORMAT, "version": version("gridswap"), **result.describe_plan(scenario, target)}
    with locked(folder):
        start_folder(folder, source, files_to_replace(folder, SIZING, [SCENARIO], force=force), SIZING, document)
        # The runs read the copy, since the scenario may have been among the files that were just replaced.
        stored = replace(Source.read(folder / INPUTS / SCENARIO), label=source.label)
        runner = Runner(replace(scenario, source=stored), target, jobs, cluster, progress or (lambda *_: None))
        try:
            finding = Search(runner, seeds).find()
        except RunFailed as failure:
            finding = Finding("failed", None, [Cause("error", str(failure))])
        if finding.status == "confirmed" and finding.attempt:
            _write_scenario(stored, finding.attempt, target, folder / SCENARIO)
        document |= result.describe_finding(runner, finding, document["notes"])
        write_marker(folder / SIZING, document)
    return document


def read_sizing(folder: Path) -> dict[str, Any]:
    return read_marker(folder / SIZING, _FIELDS)


def _check_options(target: Target, seeds: int) -> None:
    if not 0 < target.served <= 1:
        raise InputError(f"--served {target.served:g}: it is a share above 0 and up to 1, such as 0.99")
    if not (isfinite(target.p95_wait_min) and target.p95_wait_min > 0):
        raise InputError(f"--p95-wait-min {target.p95_wait_min:g}: it is a number of minutes above 0")
    if not 2 <= seeds <= 1000:
        raise InputError(f"--seeds {seeds}: it is from 2 to 1,000, since one seed shows no spread")


def _write_scenario(stored: Source, attempt: Attempt, target: Target, path: Path) -> None:
    sized = with_design(stored, attempt.design, attempt.charged)
    for key, value in list(sized.files()):
        *tables, last = key.split(".")
        node = sized.document
        for table in tables:
            node = node[table]
        node[last] = f"{INPUTS}/{value}"
    with replacing(path) as file:
        file.write(
            f"# Sized by `gridswap size --served {target.served:g} --p95-wait-min {target.p95_wait_min:g}`.\n"
            "# Each station's `charged` is no more than it has left when the same demand comes round again.\n"
        )
        file.write(tomli_w.dumps(sized.document))
