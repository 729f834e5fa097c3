"""Run trials in local processes or on a Dask cluster, and yield their results as they finish.

A trial that kills its worker also ends the trials that were running beside it. Each of those is then tried again
alone, so that only the one at fault is recorded as failed.
"""

import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import redirect_stdout
from uuid import uuid4

import joblib

from online.errors import InputError
from sim.studies.bundle import Files
from sim.studies.trial import Trial, TrialResult, run_trial

_CONNECT_S = 10
_one_at_a_time = threading.Lock()


def check_choice(jobs: int | None, cluster: str | None) -> None:
    if jobs is not None and jobs < 1:
        raise InputError("jobs must be at least 1")
    if jobs is not None and cluster is not None:
        raise InputError("give --jobs or --cluster, not both")


def run_all(trials: Sequence[Trial], files: Files, jobs: int | None, cluster: str | None) -> Iterator[TrialResult]:
    return on_cluster(trials, files, cluster) if cluster is not None and trials else on_cores(trials, files, jobs)


def _worker_died(trial: Trial) -> TrialResult:
    return TrialResult(trial.variant, trial.seed, error="its worker died; it crashed, or ran out of memory")


def on_cores(trials: Sequence[Trial], files: Files, jobs: int | None) -> Iterator[TrialResult]:
    """Run the trials in `jobs` processes, by default one for each core. Only `jobs=1` runs in this process."""
    if jobs != 1:
        jobs = max(2, min(jobs or joblib.cpu_count(), len(trials)))
    left = {(trial.variant, trial.seed): trial for trial in trials}
    while left:
        try:
            for result in _in_parallel(list(left.values()), files, jobs):
                del left[result.variant, result.seed]
                yield result
        except BrokenExecutor:
            for key in list(left)[: 2 * jobs]:
                suspect = left.pop(key)
                try:
                    yield from _in_parallel([suspect], files, jobs)
                except BrokenExecutor:
                    yield _worker_died(suspect)


def _in_parallel(trials: Sequence[Trial], files: Files, jobs: int) -> Iterator[TrialResult]:
    task = joblib.delayed(run_trial if jobs == 1 else _run_with_stdout_redirected)
    parallel = joblib.Parallel(jobs, batch_size=1, return_as="generator_unordered")
    yield from parallel(task(trial, {name: files[name] for name in trial.bundle.files}) for trial in trials)


def _run_with_stdout_redirected(trial: Trial, files: Files) -> TrialResult:
    """Send a method's prints to standard error, since a worker shares the standard output that `--json` uses."""
    with redirect_stdout(sys.stderr):
        return run_trial(trial, files)


def on_cluster(trials: Sequence[Trial], files: Files, address: str) -> Iterator[TrialResult]:
    """Run the trials on the workers of the Dask scheduler at `address`."""
    try:
        import dask
        import distributed
    except ImportError as error:
        raise InputError("--cluster needs Dask: pip install 'gridswap[cluster]'") from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--cluster {address}: not an address such as tcp://127.0.0.1:8786") from error
    except OSError as error:
        raise InputError(f"--cluster {address}: no Dask scheduler answered within {_CONNECT_S} s") from error
    with client:
        if not client.nthreads():
            print(f"note: the cluster at {address} has no worker yet; waiting for one", file=sys.stderr)
        # The files are sent as tasks, not scattered, so that the scheduler keeps them if a worker dies.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            sent = {name: client.submit(bytes, data, key=f"input-{uuid4()}") for name, data in files.items()}

        def submit(trial: Trial) -> distributed.Future:
            inputs = {name: sent[name] for name in trial.bundle.files}
            # The trial goes in a closure, since Dask would search a plain argument for futures and rebuild it.
            return client.submit(lambda given: _run_exclusively(trial, given), inputs, key=f"run-{uuid4()}")

        pending, suspects = {submit(trial): trial for trial in trials}, []
        for future in distributed.as_completed(list(pending), loop=client.loop):
            trial = pending.pop(future)
            try:
                yield future.result()
            except distributed.KilledWorker:
                suspects.append(trial)
            except Exception as error:
                raise OSError(f"the cluster at {address} failed: {error!r}; run again to resume") from error
            future.release()
        for trial in suspects:
            try:
                yield submit(trial).result()
            except distributed.KilledWorker:
                yield _worker_died(trial)


def _run_exclusively(trial: Trial, files: Files) -> TrialResult:
    """Run one trial at a time in each worker process, since cvxpy numbers its variables from one counter."""
    with _one_at_a_time:
        return run_trial(trial, files)
