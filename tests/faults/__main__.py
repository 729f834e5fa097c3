"""The long mode of the fault tester. Ctrl-C stops it, with the tally so far.

python -m tests.faults --seeds 2000 --jobs 2
python -m tests.faults --first 417 --seeds 1 --mode at_once --keep failures
gridswap audit failures/417-at_once/run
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

from tests.faults.draw import MODES
from tests.faults.trial import trial

_SHOWN = 3


def attempt(seed, mode, keep):
    began_s = time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        result = trial(seed, Path(scratch), mode)
        if result.faults and keep:
            shutil.copytree(scratch, keep / f"{seed}-{mode}")
    return result, time.process_time() - began_s


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=200, help="how many")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--mode", choices=MODES, help="by default, each seed is run in both")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a new folder, for the scenario and run of each seed that fails")
    options = parser.parse_args()
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} exists already")

    seeds = range(options.first, options.first + options.seeds)
    modes = [options.mode] if options.mode else MODES
    seen, failed = {mode: Counter() for mode in modes}, []
    attempts = Parallel(options.jobs, return_as="generator")(
        delayed(attempt)(seed, mode, options.keep) for seed in seeds for mode in modes
    )
    with suppress(KeyboardInterrupt):
        for result, seconds in attempts:
            seen[result.mode].update(result.seen, seeds=1, **{"CPU seconds": seconds})
            failed += [f"{result.seed}-{result.mode}"] * bool(result.faults)
            for fault in result.faults[:_SHOWN]:
                print(f"seed {result.seed}, {result.mode}: {fault}", flush=True)
    print("| Exercised |", " | ".join(modes), "|\n|---|" + "---|" * len(modes))
    for name in sorted(set().union(*seen.values())):
        print(f"| {name} |", " | ".join(f"{seen[mode][name]:,.0f}" for mode in modes), "|")
    runs = sum(counts["seeds"] for counts in seen.values())
    print(f"{len(failed)} of {runs:,} runs failed", *failed)
    return bool(failed) or runs < len(seeds) * len(modes)


if __name__ == "__main__":
    sys.exit(main())
