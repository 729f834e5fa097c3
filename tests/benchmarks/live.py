"""The figures in docs/deployment.md, on loopback. It exits with 1 if a target is missed.

Run from the project's root:
    python -m tests.benchmarks.live crowd [SEEDS]    2,000 EVs, a connection each, at 30% loss, in real time
    python -m tests.benchmarks.live kills [KILLS]    SIGKILL at random moments, then an audit and a replay
"""

import os
import resource
import sys
import tempfile
from pathlib import Path

from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim.audit import audit
from sim.live.launcher import launch
from sim.live.log_builder import UNJOURNALED
from sim.records.log import LogReader
from sim.replay import replay
from sim.solve import solve

EVS = 2_000
TARGET_EXCESS = 0.005


def decisions(folder):
    return [event for event in LogReader(folder) if event["event"] == "decision"]


def children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def crowd(folder, seeds=3):
    """The paper's case (ii), five times over, at a fifth of the power a battery: the same load on the feeder."""
    settings = {f"stations.{n}.batteries": 5 * m for n, m in enumerate((200, 40, 100, 100), 1)}
    settings |= {"demand.count": EVS, "fleet.charge_kw": 2}
    settings |= {"network.loss": 0.3, "network.delay_ms": 80, "network.delay_p99_ms": 350}
    print("| Seed | Committed | Served | Rounds | Commit after | Deadline | Excess | Audit | CPU | Load average |")
    print("|---|---|---|---|---|---|---|---|---|---|")
    met = True
    for seed in range(1, seeds + 1):
        source, out = Source.read("paper-ii").override({**settings, "seed": seed}), folder / str(seed)
        relaxed = solve(load(source.override({"scheduler.method": "relaxed", "network": None})))
        lower_bound, cpu_s = relaxed.cost - relaxed.decision.gap_bound, children_cpu_s()
        summary = launch(load(source), out, connections=EVS).summary
        (decision,), clean = decisions(out), audit(out).clean
        committed, excess = sum(j >= 0 for j in decision["station"]), summary["cost"] - lower_bound
        took_s, allowed_s = (decision[key] - decision["opened_s"] for key in ("committed_s", "deadline_s"))
        everyone = committed == summary["served"] == EVS
        shown = f"{excess / relaxed.travel_cost:.3%}" if everyone else "not comparable"
        print(
            f"| {seed} | {committed:,} | {summary['served']:,} | {decision['rounds']} | {took_s:.0f} s "
            f"| {allowed_s:.0f} s | {shown} | {'clean' if clean else 'violations'} "
            f"| {children_cpu_s() - cpu_s:.0f} s | {os.getloadavg()[0]:.1f} |",
            flush=True,
        )
        met &= clean and everyone and excess <= TARGET_EXCESS * relaxed.travel_cost
    return met


def kills(folder, times=50):
    """`day`, at 3 s an interval, for long enough that the kills fit even if restarts are slow."""
    scenario = load(Source.read("day").override({"time.intervals": 8 + 3 * times}))
    done, out = launch(scenario, folder / "run", speed=300, kills=times), folder / "run"
    found, decided, summary = audit(out), decisions(out), done.summary
    divergence = replay(out, folder / "again").divergence
    tables = ("requests.csv", "intervals.csv", "stations.csv")
    same = divergence is None and all(
        (out / t).read_bytes() == (folder / "again" / t).read_bytes() for t in tables
    )
    lost = summary["messages"].get(UNJOURNALED, 0)
    rows = {
        "Kills of the coordinator, and of the utility": "{coordinator}, {utility}".format(**done.kills),
        "Intervals": len(decided),
        "Intervals with no coordinator running": sum(d["missed"] for d in decided),
        "Intervals cut off, waiting for the utility": sum(d["timed_out"] for d in decided),
        "Requests served": f"{summary['served']:,} of {summary['requests']:,}",
        "Reservations audited": f"{found.commits:,}",
        "Violations": sum(found.counts.values()),
        "Commits that an EV heard and the journal lacks": lost,
        "Replay": "byte-identical tables" if same else divergence or "the tables differ",
        "Load average at the end, over 5 minutes": f"{os.getloadavg()[1]:.1f}",
    }
    print("| Measure | Result |\n|---|---|", *(f"| {name} | {value} |" for name, value in rows.items()), sep="\n")
    print(*found.violations, sep="\n")
    return found.clean and same and not lost and sum(done.kills.values()) == times


if __name__ == "__main__":
    if sys.argv[1:2] not in (["crowd"], ["kills"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not {"crowd": crowd, "kills": kills}[sys.argv[1]](Path(scratch), *map(int, sys.argv[2:])))
