"""Pack a scenario with its input files and its method, for a worker that shares no file system with the client."""

import copy
import hashlib
import pickle
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from online.errors import InputError
from online.operator.methods import BUILT_IN, OBJECT, find_method
from scenarios.reading.source import Source

Files = dict[str, bytes]
"""The contents of files, by relative path."""


@dataclass(frozen=True)
class ScenarioBundle:
    """A scenario whose paths name entries of `Bundler.files`. Each path begins with a digest of the contents."""

    label: str
    document: dict[str, Any]
    files: tuple[str, ...]
    method: bytes | None
    """A user's method, pickled, if it is to run in another process."""
    method_digest: str | None
    """The SHA-256 of the file that defines a user's method."""
    resumable: bool
    """Whether stored results can be reused. For a method given as an object, a change cannot be detected."""


class Bundler:
    """Makes bundles, and collects their input files. It reads each file once, however many variants share it."""

    def __init__(self, *, pickle_methods: bool) -> None:
        self._pickle_methods = pickle_methods
        self.files: Files = {}
        self._stored: dict[Path, tuple[str, list[str]]] = {}

    def pack(self, source: Source) -> ScenarioBundle:
        document, needed = copy.deepcopy(source.document), []
        for key, value in source.files():
            name, files = self._store(source, key, value)
            *tables, last = key.split(".")
            node = document
            for table in tables:
                node = node[table]
            node[last] = name
            needed += files
        method = source.config().scheduler.method
        is_users, resumable = method not in BUILT_IN, not method.startswith(OBJECT)
        pickled = _pickle(method) if is_users and self._pickle_methods else None
        code = _module_file(find_method(method)) if is_users and resumable else None
        digest = hashlib.sha256(code.read_bytes()).hexdigest() if code else None
        return ScenarioBundle(source.label, document, tuple(needed), pickled, digest, resumable)

    def _store(self, source: Source, key: str, value: str) -> tuple[str, list[str]]:
        """Add a file, or a folder's files, to `files`. Return its path in the bundle, and the entries it needs."""
        if (path := source.path(key, value).resolve()) not in self._stored:
            members = sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]
            contents = {file.relative_to(path.parent).as_posix(): file.read_bytes() for file in members}
            if flattened := source.flattened(key, value):
                contents = {path.name: flattened}
            digests = [(name, hashlib.sha256(data).hexdigest()) for name, data in contents.items()]
            prefix = hashlib.sha256(repr(digests).encode()).hexdigest()[:16]
            self.files |= {f"{prefix}/{name}": data for name, data in contents.items()}
            self._stored[path] = f"{prefix}/{path.name}", [f"{prefix}/{name}" for name in contents]
        return self._stored[path]


def _module_file(method: Any) -> Path | None:
    path = Path(getattr(sys.modules.get(method.__module__), "__file__", None) or "")
    return path if path.is_file() else None


def _pickle(name: str) -> bytes:
    """Pickle a user's method. A module that is not installed goes with it, since a worker could not import it."""
    method = find_method(name)
    path, module = _module_file(method), sys.modules.get(method.__module__)
    by_value = path is not None and not is_installed(path) and not method.__module__.startswith("online.")
    if by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(method))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"method {name}: it cannot be sent to a worker ({error}); use one job") from error
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)


def is_installed(path: Path) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def unpack(files: Mapping[str, bytes], folder: Path) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
