"""One run of a study, and the parcel in which it travels to a worker that shares no file with us."""

import copy
import hashlib
import pickle
import sys
import tempfile
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from online.errors import InputError
from online.operator.methods import BUILT_IN, OBJECT, find_method, plugged
from scenarios.reading.load import load
from scenarios.reading.source import Source
from sim import runs
from sim.records.log import LogReader
from sim.simulation import Progress
from sim.studies import excess

Files = dict[str, bytes]
"""By relative path."""


def run_and_measure(source: Source, folder: Path, progress: Progress | None = None) -> dict[str, Any]:
    """Write an ordinary run folder, and return its summary with the excess added."""
    scenario = load(source)
    summary = runs.run(scenario, folder, progress=progress)
    return summary | excess.summarise(excess.measure(scenario, LogReader(folder)))


def explain(error: BaseException) -> str:
    """One line. For a fault in code it says where, since the traceback stays behind on the worker."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((each for each in reversed(frames) if not _is_installed(Path(each.filename))), frames[-1])
    file = "" if frame.filename.startswith("<") else f"{Path(frame.filename).name}, "
    return f"{type(error).__name__}: {error} ({file}line {frame.lineno}, in {frame.name})"


def _is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


@dataclass(frozen=True)
class Parcel:
    """A scenario that stands alone. Its paths name `files` by their contents."""

    label: str
    document: dict[str, Any]
    files: tuple[str, ...]
    method: bytes | None
    """A user's method, pickled, if it is to run in another process."""
    method_digest: str | None
    """Of the file that defines a user's method."""
    repeatable: bool
    """False for a method given as an object, of which we cannot tell later whether it has changed."""


class Packer:
    """Reads each input once, however many variants share it."""

    def __init__(self, *, travels: bool) -> None:
        self._travels = travels
        self.files: Files = {}
        self._stored: dict[Path, tuple[str, list[str]]] = {}

    def pack(self, source: Source) -> Parcel:
        document, needed = copy.deepcopy(source.document), []
        for key, value in source.files():
            name, files = self._store(source.path(key, value).resolve())
            *tables, last = key.split(".")
            node = document
            for table in tables:
                node = node[table]
            node[last] = name
            needed += files
        method = source.config().scheduler.method
        own, repeatable = method not in BUILT_IN, not method.startswith(OBJECT)
        pickled = _pickle(method) if own and self._travels else None
        code = _module_file(find_method(method)) if own and repeatable else None
        digest = hashlib.sha256(code.read_bytes()).hexdigest() if code else None
        return Parcel(source.label, document, tuple(needed), pickled, digest, repeatable)

    def _store(self, path: Path) -> tuple[str, list[str]]:
        if path not in self._stored:
            members = sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]
            contents = {file.relative_to(path.parent).as_posix(): file.read_bytes() for file in members}
            digests = [(name, hashlib.sha256(data).hexdigest()) for name, data in contents.items()]
            shelf = hashlib.sha256(repr(digests).encode()).hexdigest()[:16]
            self.files |= {f"{shelf}/{name}": data for name, data in contents.items()}
            self._stored[path] = f"{shelf}/{path.name}", [f"{shelf}/{name}" for name in contents]
        return self._stored[path]


def _module_file(method: Any) -> Path | None:
    path = Path(getattr(sys.modules.get(method.__module__), "__file__", None) or "")
    return path if path.is_file() else None


def _pickle(name: str) -> bytes:
    """A module that is not installed travels with the method, since a worker could not import it."""
    method = find_method(name)
    path, module = _module_file(method), sys.modules.get(method.__module__)
    loose = path is not None and not _is_installed(path) and not method.__module__.startswith("online.")
    if loose:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(method))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"method {name}: it cannot be sent to a worker ({error}); use one job") from error
    finally:
        if loose:
            cloudpickle.unregister_pickle_by_value(module)


@dataclass(frozen=True)
class Trial:
    variant: int
    seed: int
    parcel: Parcel
    keep: bool


@dataclass(frozen=True)
class Outcome:
    variant: int
    seed: int
    summary: dict[str, Any] | None = None
    error: str | None = None
    folder: Files = field(default_factory=dict)
    """The run's own files, if they are to be kept."""


def attempt(trial: Trial, files: Mapping[str, bytes]) -> Outcome:
    """What a worker does. A failure is an outcome like any other."""
    parcel = trial.parcel
    with tempfile.TemporaryDirectory(prefix="gridswap-") as scratch:
        inputs, folder = Path(scratch, "inputs"), Path(scratch, "run")
        summary = error = None
        try:
            unpack(files, inputs)
            source = Source(parcel.label, {**parcel.document, "seed": trial.seed}, inputs)
            own = {source.config().scheduler.method: pickle.loads(parcel.method)} if parcel.method else {}
            with plugged(own):
                summary = run_and_measure(source, folder)
        except (Exception, SystemExit) as failure:
            error = explain(failure).replace(f"{inputs}/", "")
        kept = filter(Path.is_file, folder.rglob("*")) if trial.keep else ()
        contents = {file.relative_to(folder).as_posix(): file.read_bytes() for file in kept}
        return Outcome(trial.variant, trial.seed, summary, error, contents)


def unpack(files: Mapping[str, bytes], folder: Path) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
