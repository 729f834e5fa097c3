"""One run of a study: run it, measure its excess, and turn a failure into a line of text."""

import os
import pickle
import tempfile
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from online.errors import InputError
from online.operator.methods import plugged
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.records.log import LogReader
from sim.simulation import Progress
from sim.studies import excess
from sim.studies.bundle import Files, ScenarioBundle, is_installed, unpack


def run_and_measure(source: Source, folder: Path, progress: Progress | None = None) -> dict[str, Any]:
    """Write an ordinary run folder, and return its summary with the excess added."""
    scenario = load(source)
    summary = runs.run(scenario, folder, progress=progress)
    if why := excess.why_unproven(scenario):
        return summary | excess.summarise([]) | {"notes": [*summary["notes"], why]}
    measured = excess.measure(scenario, LogReader(folder)) if excess.is_defined(summary) else []
    return summary | excess.summarise(measured) | {"notes": summary["notes"] + excess.failure_notes(measured)}


def describe_error(error: BaseException) -> str:
    """Describe an error in one line. For a bug it adds the place, since the traceback stays on the worker."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((each for each in reversed(frames) if not is_installed(Path(each.filename))), frames[-1])
    file = "" if frame.filename.startswith("<") else f"{Path(frame.filename).name}, "
    return f"{type(error).__name__}: {error} ({file}line {frame.lineno}, in {frame.name})"


@dataclass(frozen=True)
class Trial:
    """One run of a study: a variant, by its number, with one seed."""

    variant: int
    seed: int
    bundle: ScenarioBundle
    keep_files: bool
    run: Callable[[Source, Path], dict[str, Any]] = run_and_measure
    """Runs the scenario into a folder, and returns what the study keeps of it."""


@dataclass(frozen=True)
class TrialResult:
    variant: int
    seed: int
    summary: dict[str, Any] | None = None
    error: str | None = None
    files: Files = field(default_factory=dict)
    """The contents of the run's folder, if the trial asked to keep them."""


def run_trial(trial: Trial, files: Mapping[str, bytes]) -> TrialResult:
    """Run a trial in a temporary folder. A failure is returned in the result, and not raised."""
    bundle = trial.bundle
    with tempfile.TemporaryDirectory(prefix="gridswap-") as scratch:
        inputs, folder = Path(scratch, "inputs"), Path(scratch, "run")
        summary = error = None
        try:
            unpack(files, inputs)
            source = Source(bundle.label, {**bundle.document, "seed": trial.seed}, inputs)
            methods = {source.config().scheduler.method: pickle.loads(bundle.method)} if bundle.method else {}
            with plugged(methods):
                summary = trial.run(source, folder)
        except (Exception, SystemExit) as failure:
            error = describe_error(failure).replace(f"{inputs}{os.sep}", "")
        kept = filter(Path.is_file, folder.rglob("*")) if trial.keep_files else ()
        contents = {file.relative_to(folder).as_posix(): file.read_bytes() for file in kept}
        return TrialResult(trial.variant, trial.seed, summary, error, contents)
