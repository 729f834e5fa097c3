"""The time, memory and size of a run's report, against merely parsing its log.

    python tests/benchmarks/report.py DIR [DIR ...] [--repeat N]

With --repeat, the last run is also laid end to end N times, which makes a long log without a long simulation.
"""

import argparse
import json
import resource
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from sim.records.log import LogReader
from sim.report import write_report


def repeat(folder, times, out):
    summary = json.loads((folder / "summary.json").read_text())
    start, *body, end = LogReader(folder)
    requests, intervals = summary["requests"], summary["intervals"]
    seconds = intervals * start["interval_s"]
    shifts = {
        "request": requests,
        "first": requests,
        "interval": intervals,
        **dict.fromkeys(("time_s", "committed_s", "arrived_s", "swapped_s"), seconds),
    }

    def shifted(value, by):
        if isinstance(value, list):
            return [shifted(item, by) for item in value]
        return None if value is None else value + by

    shutil.copytree(folder / "inputs", out / "inputs")
    with (out / "events.jsonl").open("w") as file:
        print(json.dumps(start), file=file)
        for n in range(times):
            for event in body:
                by = shifts | ({"first": intervals} if event["event"] == "idle" else {})
                moved = {name: shifted(event[name], n * by[name]) for name in by.keys() & event.keys()}
                print(json.dumps(event | moved, separators=(",", ":")), file=file)
        print(json.dumps(end), file=file)
    (out / "summary.json").write_text(
        json.dumps(summary | {"requests": times * requests, "intervals": times * intervals})
    )


def measure(name, folder):
    began = time.process_time()
    LogReader(folder).scan()
    parsed = time.process_time()
    size = write_report(folder).stat().st_size
    report_s, peak_mb = time.process_time() - parsed, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    requests = json.loads((folder / "summary.json").read_text())["requests"]
    log_mb, ratio = (folder / "events.jsonl").stat().st_size / 1e6, report_s / (parsed - began)
    figures = f"{log_mb:,.1f} | {size / 1e6:.2f} | {report_s:.2f} | {ratio:.1f} | {peak_mb:.0f}"
    return f"| {name} | {requests:,} | {figures} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--repeat", type=int)
    options = parser.parse_args()
    print("| Run | Requests | Log (MB) | Page (MB) | CPU (s) | Times a bare parse | Peak memory (MB) |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        for folder in options.folders:
            print(fresh.submit(measure, folder.name, folder).result(), flush=True)
        if options.repeat:
            fresh.submit(repeat, folder, options.repeat, Path(scratch)).result()
            print(fresh.submit(measure, f"{folder.name}, {options.repeat} times", Path(scratch)).result())
