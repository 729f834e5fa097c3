"""Claim a folder for results, without ever overwriting any unasked.

A claim can be killed at any step. The inputs are copied under a hidden name, and one rename then marks the copy as
whole. Until then any old run is untouched; from then on `finish_claim` can finish the claim.
"""

import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from online.errors import InputError
from scenarios.reading.first_release import with_first_feeder, with_first_tables
from scenarios.reading.source import Source
from sim.records.events import calendar_of
from sim.records.log import LOG_NAME, LogReader, is_log
from sim.records.release import recorded_before

INPUTS = "inputs"
_PARTIAL, _WHOLE = ".inputs-partial", ".inputs-whole"
RUN_FILES = (
    LOG_NAME,
    INPUTS,
    "summary.json",
    "requests.csv",
    "intervals.csv",
    "stations.csv",
    "station_totals.csv",
    "skipped.csv",
    "report.html",
)


def unused(name: str) -> Path:
    """`runs/NAME`, or `runs/NAME-2` and so on if that exists."""
    candidates = (Path("runs") / (name if n == 1 else f"{name}-{n}") for n in count(1))
    return next(path for path in candidates if not path.exists())


def in_the_way(folder: Path, names: Collection[str], *, marker: str, force: bool) -> list[Path]:
    """The files that `force` would replace. It replaces none unless our `marker` file is among them."""
    _refuse_file(folder)
    present = [folder / name for name in names if os.path.lexists(folder / name)]
    if present and not (is_log(folder / marker) if marker == LOG_NAME else (folder / marker).is_file()):
        raise InputError(f"{folder}: its {present[0].name} is not this command's to replace; choose another --out")
    if present and not force:
        raise InputError(
            f"{folder}: it holds results already; choose another --out, or add --force to replace them"
        )
    return present


def remove(paths: list[Path]) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it. The lock ends with the process, however that ends."""
    _refuse_file(folder)
    with _naming(folder):
        folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as opened:
        try:
            _lock(folder, opened)
        except BlockingIOError:
            raise InputError(f"{folder}: a run is still writing to it; wait, or choose another --out") from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield


def _lock(folder: Path, opened: ExitStack) -> None:
    """Lock the folder until `opened` closes, or raise `BlockingIOError` if it is locked already."""
    if sys.platform == "win32":
        import msvcrt

        # Windows cannot lock a folder. It deletes this file when the last process that has it open ends.
        descriptor = os.open(folder / ".lock", os.O_CREAT | os.O_RDWR | os.O_TEMPORARY)
        opened.callback(os.close, descriptor)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
    else:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        opened.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def claim(
    folder: Path, source: Source, *, force: bool = False, add_inputs: Callable[[Path], None] | None = None
) -> None:
    """Leave the folder with a copy of the inputs and an empty log."""
    in_the_way(folder, RUN_FILES, marker=LOG_NAME, force=force)
    with _naming(folder):
        remove([folder / _PARTIAL, folder / _WHOLE])
        source.save(folder / _PARTIAL)
        if add_inputs:
            add_inputs(folder / _PARTIAL)
        (folder / _PARTIAL).rename(folder / _WHOLE)
    finish_claim(folder)


def finish_claim(folder: Path) -> None:
    """Finish the claim whose inputs are whole, if there is one."""
    if (folder / _WHOLE).is_dir():
        with _naming(folder):
            remove([folder / name for name in reversed(RUN_FILES)])
            (folder / LOG_NAME).touch()
            (folder / _WHOLE).rename(folder / INPUTS)


def stored_source(folder: Path) -> Source:
    path = folder / INPUTS / "scenario.toml"
    if not path.is_file():
        raise InputError(f"{folder}: not a run's folder, since it has no {INPUTS}/scenario.toml")
    source, log = Source.read(path), LogReader(folder)
    if not recorded_before(start := next(iter(log), {}), "0.2.0"):
        return source
    with log.reporting_damage():
        calendar = calendar_of(start)
    return with_first_tables(source, calendar)


def source_with_recorded_feeder(folder: Path) -> Source:
    """A run's stored scenario, whose feeder is read as the release that made the record read it."""
    source = stored_source(folder)
    return with_first_feeder(source) if recorded_before(next(iter(LogReader(folder)), {}), "0.2.0") else source


def _refuse_file(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is a file, not a folder; choose another --out")


@contextmanager
def _naming(folder: Path) -> Iterator[None]:
    """Turn a failure of the file system into a message that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}") from error
