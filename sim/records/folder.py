"""Claim a folder for results, without ever overwriting any unasked."""

import shutil
from collections.abc import Collection
from itertools import count
from pathlib import Path

from online.errors import InputError
from sim.records.log import LOG_NAME
from sim.scenario.source import Source

INPUTS = "inputs"
_STAGING = ".inputs-partial"
RUN_FILES = (
    LOG_NAME,
    INPUTS,
    "summary.json",
    "requests.csv",
    "intervals.csv",
    "stations.csv",
    "skipped.csv",
    "report.html",
)


def unused(name: str) -> Path:
    """`runs/NAME`, or `runs/NAME-2` and so on if that exists."""
    candidates = (Path("runs") / (name if n == 1 else f"{name}-{n}") for n in count(1))
    return next(path for path in candidates if not path.exists())


def in_the_way(folder: Path, names: Collection[str], *, marker: str, force: bool) -> list[Path]:
    """What `force` would replace. Only a folder that holds our `marker` file is ours to replace things in."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: it is a file, not a folder; choose another --out")
    present = [folder / name for name in names if (folder / name).exists()]
    if present and not (folder / marker).is_file():
        raise InputError(f"{folder}: its {present[0].name} is not from gridswap; choose another --out")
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
            path.unlink()


def claim(folder: Path, source: Source, *, force: bool = False) -> None:
    """Leave the folder with a copy of the inputs and an empty log."""
    old = in_the_way(folder, RUN_FILES, marker=LOG_NAME, force=force)
    try:
        # The inputs may be the old run's own, so they are copied before it goes.
        shutil.rmtree(folder / _STAGING, ignore_errors=True)
        source.save(folder / _STAGING)
        remove(old[::-1])
        (folder / LOG_NAME).touch(exist_ok=False)
        (folder / _STAGING).rename(folder / INPUTS)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}") from error


def stored_source(folder: Path) -> Source:
    path = folder / INPUTS / "scenario.toml"
    if not path.is_file():
        raise InputError(f"{folder}: not a run's folder, since it has no {INPUTS}/scenario.toml")
    return Source.read(path)
