"""The long mode of the fault tester. Ctrl-C stops it, with the tally so far.

python -m tests.faults --seeds 2000 --jobs 2
python -m tests.faults --first 417 --seeds 1 --keep failures    # then: gridswap audit failures/417/run
"""

import argparse
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from joblib import Parallel, delayed

from tests.faults.trial import trial

_SHOWN = 3


def attempt(seed, keep):
    began_s = time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        result = trial(seed, Path(scratch))
        if result.faults and keep:
            shutil.copytree(scratch, keep / str(seed))
    return result, time.process_time() - began_s


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=200, help="how many")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder, for the scenario and run of each seed that fails")
    options = parser.parse_args()
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} exists already")

    seeds = range(options.first, options.first + options.seeds)
    seen, failed, cpu_s = Counter(), [], 0.0
    attempts = Parallel(options.jobs, return_as="generator")(
        delayed(attempt)(seed, options.keep) for seed in seeds
    )
    with suppress(KeyboardInterrupt):
        for result, seconds in attempts:
            seen.update(result.seen, seeds=1)
            cpu_s += seconds
            failed += [result.seed] * bool(result.faults)
            for fault in result.faults[:_SHOWN]:
                print(f"seed {result.seed}: {fault}", flush=True)
    print("| Exercised | Times |\n|---|---|")
    for name, count in sorted(seen.items()):
        print(f"| {name} | {count:,} |")
    print(f"{len(failed)} of {seen['seeds']:,} seeds failed, in {cpu_s:.0f} CPU-seconds", *failed)
    return bool(failed) or seen["seeds"] < len(seeds)


if __name__ == "__main__":
    sys.exit(main())
