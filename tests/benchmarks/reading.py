"""Time and memory of `read_trace` against the number of rows: `python tests/benchmarks/reading.py [FORM...]`.

The traces are generated: a year of unsorted requests, every time different, in a zone with daylight saving,
1% of them at 0,0. Each is read in a fresh process. The yardstick is one bare pass of `csv.reader` over the
same rows in the same process. Times are CPU time; memory is the peak resident size above that after imports.
"""

import csv
import json
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from scenarios.projection import Projection
from scenarios.reading.inputs.options import TableOptions
from scenarios.reading.inputs.trace import read_trace

SIZES = {
    "iso": (125_000, 500_000, 2_000_000),
    "day-first": (125_000, 500_000),
    "jsonl": (125_000, 500_000),
}
HEADER = ("request_id", "vehicle_id", "pickup_datetime", "latitude", "longitude", "soc")


def rows(count):
    rng = np.random.default_rng(0)
    for row in range(count):
        moment = datetime(2026, 1, 1) + timedelta(seconds=int(rng.integers(365 * 86400)))
        lat, lon = (round(centre + rng.normal(0, 0.03), 6) if row % 100 else 0 for centre in (40.75, -73.98))
        yield f"r{row}", f"ev{row % 5000}", moment, lat, lon, row % 90


def write(path, form, count):
    with path.open("w", encoding="utf-8") as file:
        if form != "jsonl":
            print(*HEADER, sep="," if form == "iso" else ";", file=file)
        for row in rows(count):
            if form == "jsonl":
                print(json.dumps(dict(zip(HEADER, row, strict=True)), default=str), file=file)
            elif form == "iso":
                print(*row, sep=",", file=file)
            else:
                cells = (*row[:2], f"{row[2]:%d/%m/%Y %H:%M:%S}", *row[3:])
                print(";".join(map(str, cells)).replace(".", ","), file=file)


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure(path):
    before, began = peak_bytes(), time.process_time()
    with path.open(encoding="utf-8", newline="") as file:
        sum(1 for _ in csv.reader(file))
    bare_s, began = time.process_time() - began, time.process_time()
    trace = read_trace(
        path,
        TableOptions(),
        projection=Projection((40.75, -73.98)),
        station_xy_km=np.random.default_rng(0).uniform(-5, 5, (100, 2)),
        zone="America/New_York",
        interval_s=900,
    )
    return len(trace), time.process_time() - began, bare_s, peak_bytes() - before


def main():
    print("form            rows  seconds  us/row  x csv.reader     MB  bytes/row")
    with TemporaryDirectory() as folder:
        path = Path(folder, "trace")
        for form in sys.argv[1:] or SIZES:
            for count in SIZES[form]:
                write(path, form, count)
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    kept, seconds, bare_s, memory = pool.submit(measure, path).result()
                assert kept == count - count // 100
                print(
                    f"{form:10}{count:10,}{seconds:9.1f}{seconds / count * 1e6:8.1f}{seconds / bare_s:14.0f}"
                    f"{memory / 1e6:7.0f}{memory / count:11.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
