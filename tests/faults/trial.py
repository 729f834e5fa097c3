"""One seed: run the production code on what it draws, audit the folder, and demand progress and repeatability."""

import csv
import os
import random
import shutil
import subprocess
import sys
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from online.convex.outcome import INJECTED
from online.errors import InputError
from online.utility.unbalanced.feeder import UnbalancedFeeder
from scenarios.parties import build_utility
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.audit import audit
from sim.records.log import LOG_NAME, LogReader
from sim.replay import replay
from tests.faults import certificates, progress, progress_at_once
from tests.faults.draw import CLIENT_FAULTS, draw

RESULTS = ("requests.csv", "intervals.csv", "stations.csv", "summary.json")
ROOT = Path(__file__).parents[2]
_REPLAY_EVERY, _RESUME_EVERY, _OTHER_PROCESS_EVERY = 10, 10, 100
_CERTIFY_EVERY = 10
"""Certificates are also tried wherever EVs move or clients are wrong, under ceilings and on roads."""


@dataclass
class Trial:
    seed: int
    mode: str
    faults: list = field(default_factory=list)
    seen: Counter = field(default_factory=Counter)
    """What the seed exercised."""


def trial(seed, folder, mode="interval"):
    """The scenario is left in `folder`, and its run in `folder/run`."""
    result = Trial(seed, mode)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            _try(result, folder)
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        result.faults.append(f"crash: {error!r} at {Path(frame.filename).name}:{frame.lineno}")
    return result


def _try(result, folder):
    seed, run, drawn = result.seed, folder / "run", draw(result.seed, result.mode)
    scenario = load(Source.read(drawn.write(folder)))
    try:
        summary = runs.run(scenario, run)
    except InputError:
        if not (scenario.has_grid and _is_refused(scenario)):
            raise
        result.seen["feeder refused"] += 1
        return
    report = audit(run)
    result.faults += map(str, report.violations)
    if not report.finished:
        result.faults.append("outcome: the log has no end")
    with (run / "requests.csv").open(newline="") as file:
        if Counter(row["request"] for row in csv.DictReader(file)) != Counter(
            row["request"] for row in drawn.tables["requests.csv"]
        ):
            result.faults.append("outcome: requests.csv does not have each request of the trace once")
    if summary["refused_intervals"]:
        result.faults.append(f"refusal: {summary['first_refusal']}")
    judge = progress_at_once if result.mode == "at_once" else progress
    events = list(LogReader(run))
    stalls, waits = judge.stalled(scenario, events)
    result.faults += [f"progress: {text}" for text in stalls]
    result.seen.update(_coverage(scenario, summary), commits=report.commits, **{"waits judged": waits})
    result.faults += [f"solver: {text}" for text in _uninjected_failures(scenario, events)]
    wrong = certificates.false_alarms(scenario, events) + certificates.unfounded(scenario, events)
    doubtful = "move" in drawn.document["faults"] or scenario.uses_ceilings or drawn.roads
    if result.mode == "interval" and (seed % _CERTIFY_EVERY == 4 or doubtful):
        beaten, result.seen["certificates tried"] = certificates.beaten(scenario, events)
        wrong += beaten
    result.faults += [f"certificate: {text}" for text in wrong]

    if seed % _REPLAY_EVERY == 1:
        result.seen["replays"] += 1
        if divergence := replay(run, folder / "replayed").divergence:
            result.faults.append(f"replay: {divergence}")
        result.faults += _differences("replay", run, folder / "replayed", RESULTS)
    if seed % _RESUME_EVERY == 2:
        result.seen["resumes"] += 1
        result.faults += _cut_and_resume(run, folder / "resumed", random.Random(seed))
    if seed % _OTHER_PROCESS_EVERY == 3:
        result.seen["other processes"] += 1
        command = [sys.executable, "-m", "sim", "run", folder / "scenario.toml", "--out", folder / "again"]
        environment = {**os.environ, "PYTHONHASHSEED": str(seed)}
        subprocess.run(command, cwd=ROOT, env=environment, check=True, capture_output=True)
        result.faults += _differences("another process", run, folder / "again", (LOG_NAME, *RESULTS))


def _uninjected_failures(scenario, events):
    """No solve may fail of itself, and none at all once the faults have healed."""
    for event in events:
        for part in event.get("states", [event]):
            failure = part.get("failure") or part.get("flow_failure")
            if failure and (INJECTED not in failure or part["opened_s"] >= 60 * scenario.config.faults.heal_min):
                yield failure


def _is_refused(scenario):
    """A few drawn feeders are beyond their limits with no station load at all, which is bad input."""
    try:
        build_utility(scenario)
    except InputError:
        return True
    return False


def _cut_and_resume(run, copy, dice):
    shutil.copytree(run, copy, ignore=lambda parent, _: RESULTS if Path(parent) == run else ())
    log = (run / LOG_NAME).read_bytes()
    os.truncate(copy / LOG_NAME, dice.randrange(log.index(b"\n") + 1, len(log)))
    torn = [f"torn log: {violation}" for violation in audit(copy).violations]
    runs.resume(copy)
    return torn + _differences("resume", run, copy, (LOG_NAME, *RESULTS))


def _differences(how, first, second, names):
    return [
        f"{how}: {name} differs" for name in names if (first / name).read_bytes() != (second / name).read_bytes()
    ]


def _coverage(scenario, summary):
    seen = {f"method {summary['method']}": 1, f"charging {scenario.config.scheduler.charging}": 1}
    for key in (*CLIENT_FAULTS, "solver_failure", "healed_delay_ms", "healed_utility_delay_ms"):
        seen[f"faults.{key}"] = int(getattr(scenario.config.faults, key) > 0)
    seen |= {"time cost": int(scenario.config.fleet.time_cost_per_h > 0), "no grid": int(not scenario.has_grid)}
    seen |= {"roads": int(scenario.roads is not None)}
    seen |= {"tariff": int(summary["bill"] is not None), "demand charge": int(bool(summary["demand_bill"]))}
    seen |= {"OpenDSS feeder": int(isinstance(scenario.feeder, UnbalancedFeeder))}
    seen |= {"beyond a limit with no EV": int(any("with no EV at all" in note for note in scenario.notes))}
    seen |= {"connections": int(any(station.connection_kw is not None for station in scenario.stations))}
    seen |= {
        f"outcome {why}": n for why, n in {"served": summary["served"], **summary["unserved_by_reason"]}.items()
    }
    seen |= {f"messages {kind}": n for kind, n in summary["messages"].items()}
    return seen | {name.replace("_", " "): n for name, n in summary.items() if name.endswith("intervals")}
