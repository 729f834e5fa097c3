"""How a run's cost grows with its length: `python -m tests.benchmarks.horizon` prints the table of docs/runs.md.

Each run has a process of its own. Its CPU time leaves out imports, and its memory is the process's peak. A shared
machine's speed drifts, so a small fixed job is timed between intervals, and ratios are in units of that job.
"""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.records.log import LogReader


class Yardstick:
    def __init__(self):
        self.seconds, self._matrix = [], np.random.default_rng(1).random((60, 60))

    def __call__(self, *_):
        began = time.process_time()
        for _ in range(5):
            np.linalg.solve(self._matrix, self._matrix)
            sum(range(2000))
        self.seconds.append(time.process_time() - began)


def measure(days, sparse):
    with tempfile.TemporaryDirectory() as scratch:
        folder, settings = Path(scratch), {"time.intervals": 96 * days}
        if sparse:
            rows = [f"{24 * day + 8 + n / 10},{n / 3},2" for day in (0, days - 1) for n in range(10)]
            (folder / "trace.csv").write_text("\n".join(["time_h,x_km,y_km", *rows]))
            settings["demand.trace"] = folder / "trace.csv"
        yardstick, began = Yardstick(), time.process_time()
        summary = runs.run(load(Source.read("day").override(settings)), folder / "out", progress=yardstick)
        seconds = time.process_time() - began - sum(yardstick.seconds)
        jobs, peak_mb = (
            seconds / np.mean(yardstick.seconds),
            resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        )
        log = LogReader(folder / "out")
        queries = sum(event["queries"] for event in log if event["event"] == "decision")
        return summary["requests"], queries, seconds, jobs, peak_mb, log.path.stat().st_size / 1e6


def main():
    print("| Run | Days | Requests | Queries to the utility | CPU seconds | Times the first | Peak MB | Log MB |")
    print("|---" * 8 + "|")
    for name, sparse, lengths in (
        ("`day`, repeated", False, (3, 30)),
        ("`day`, with demand on its first and last morning only", True, (30, 365)),
    ):
        first = None
        for days in lengths:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                requests, queries, seconds, jobs, peak_mb, log_mb = pool.submit(measure, days, sparse).result()
            label, first = "" if first else name, first or jobs
            figures = f"{seconds:.1f} | {jobs / first:.1f} | {peak_mb:.0f} | {log_mb:.1f}"
            print(f"| {label} | {days:,} | {requests:,} | {queries:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
