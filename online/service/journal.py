"""The operator's SQLite journal. Nothing is promised to anyone until it is on the disk here.

Each write is one transaction, synced before it returns, so a crash leaves the state after some whole step.
"""

import json
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from online.arrays import Bools
from online.errors import InputError
from online.operator.coordinator import Snapshot
from online.operator.decision import Decision, Opening
from online.protocol.codec import T, pack, unpack
from online.service.clock_bridge import Tape

FORMAT = 2
_APPLICATION_ID = int.from_bytes(b"gswp")
_UPGRADES = (
    f"""
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE requests (
    number INTEGER PRIMARY KEY, ev TEXT NOT NULL, name TEXT NOT NULL, received_s REAL NOT NULL,
    asked_s REAL NOT NULL, gives_up_s REAL NOT NULL, posting INTEGER NOT NULL, station INTEGER NOT NULL,
    margin REAL NOT NULL
);
CREATE INDEX by_patience ON requests (gives_up_s);
CREATE TABLE steps (id INTEGER PRIMARY KEY, interval INTEGER NOT NULL, tape BLOB NOT NULL, commit_ BLOB);
CREATE UNIQUE INDEX one_commit_an_interval ON steps (interval) WHERE commit_ IS NOT NULL;
CREATE TABLE state (id INTEGER PRIMARY KEY CHECK (id = 1), state BLOB NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
""",
    "ALTER TABLE steps ADD COLUMN answer BLOB;",
)
"""The statements that make format 1 from an empty file, and each later format from the one before."""


@dataclass(frozen=True)
class Entry:
    """A request as it was received. `number` stands for it inside the coordinator."""

    number: int
    ev: str
    name: str
    received_s: float
    asked_s: float
    gives_up_s: float
    posting: int
    station: int
    margin: float


@dataclass(frozen=True)
class Commit:
    """An interval's decision, or an answer within the interval, with all that it was based on."""

    opened_s: float
    poll: int
    """The time and the number of the last poll of the stations."""
    heard: Bools
    """The stations that answered that poll in time."""
    opening: Opening
    decision: Decision


@dataclass(frozen=True)
class Step:
    """What the coordinator heard while it decided an interval, or in one step that followed that decision."""

    interval: int
    decides: bool
    restarted: bool
    """Whether this was the first step of a newly started coordinator."""
    tape: Tape
    ignored: dict[str, int]


class Journal:
    """Threads may share it, and no other process can open it meanwhile. With no path, it is kept in memory."""

    def __init__(self, path: Path | None) -> None:
        self._label, self._lock = path or "the journal", threading.Lock()
        try:
            self._db = sqlite3.connect(
                path.absolute() if path else ":memory:", 0.25, check_same_thread=False, cached_statements=8
            )
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot open a journal there ({error})") from error
        try:
            self._prepare()
        except BaseException:
            self._db.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._db.close()

    def fact(self, name: str) -> Any:
        found = self._read("SELECT value FROM facts WHERE name = ?", name)
        return json.loads(found[0][0]) if found else None

    def set_fact(self, name: str, value: Any) -> None:
        with self._transaction() as db:
            db.execute("REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))

    def insist(self, facts: Mapping[str, Any]) -> None:
        """Store the settings that give the journal its meaning. Once its run has begun, refuse different ones."""
        begun = self.fact("epoch") is not None or self.next_number() > 0
        for name, value in facts.items():
            if (stored := self.fact(name)) is None or not begun:
                self.set_fact(name, value)
            elif stored != value:
                raise InputError(
                    f"{self._label}: it was written with {name} = {stored!r:.80}, not {value!r:.80}; "
                    "go on as before, or name a new --journal"
                )

    def add_requests(self, entries: Sequence[Entry]) -> None:
        """Insert many rows in each statement, since after each one this thread must wait for the GIL again."""
        columns = [field.name for field in fields(Entry)]
        row = f"({', '.join('?' * len(columns))})"
        with self._transaction() as db:
            at_once = db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) // len(columns)
            for some in (entries[first : first + at_once] for first in range(0, len(entries), at_once)):
                values = [getattr(entry, column) for entry in some for column in columns]
                db.execute(f"INSERT INTO requests VALUES {', '.join([row] * len(some))}", values)

    def requests(self, waiting_at_s: float = -np.inf) -> list[Entry]:
        found = self._read("SELECT * FROM requests WHERE gives_up_s >= ? ORDER BY number", waiting_at_s)
        return [Entry(*row) for row in found]

    def next_number(self) -> int:
        return int(self._read("SELECT coalesce(max(number) + 1, 0) FROM requests")[0][0])

    def add_step(self, step: Step, state: Snapshot, commit: Commit | None = None) -> None:
        """The commit is the interval's decision if the step `decides`, and otherwise an answer."""
        row, packed_state = (step.interval, pack(step), commit and pack(commit)), pack(state)
        column = "commit_" if step.decides else "answer"
        with self._transaction() as db:
            db.execute(f"INSERT INTO steps (interval, tape, {column}) VALUES (?, ?, ?)", row)
            db.execute("REPLACE INTO state VALUES (1, ?)", (packed_state,))

    def state(self) -> Snapshot | None:
        found = self._read("SELECT state FROM state")
        return self._unpack(Snapshot, found[0][0]) if found else None

    def commits(self, latest: int = -1) -> Iterator[Commit]:
        """The decisions of the `latest` intervals, or of all of them, oldest first."""
        query = "SELECT commit_ FROM steps WHERE commit_ IS NOT NULL ORDER BY id DESC LIMIT ?"
        return (self._unpack(Commit, blob) for (blob,) in reversed(self._read(query, latest)))

    def answers(self, since: int = 0) -> Iterator[Commit]:
        """The answers that were made within intervals, from interval `since` on, oldest first."""
        query = "SELECT answer FROM steps WHERE interval >= ? AND answer IS NOT NULL ORDER BY id"
        return (self._unpack(Commit, blob) for (blob,) in self._read(query, since))

    def steps(self) -> list[tuple[int, bytes]]:
        """Each step's interval, and the step as `codec.pack` left it."""
        return self._read("SELECT interval, tape FROM steps ORDER BY id")

    def _prepare(self) -> None:
        db = self._db
        try:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            owner, version, tables = (
                db.execute(query).fetchone()[0]
                for query in ("PRAGMA application_id", "PRAGMA user_version", "SELECT count(*) FROM sqlite_master")
            )
            if tables and owner != _APPLICATION_ID:
                raise InputError(f"{self._label}: a database, but not a gridswap journal; name another --journal")
            if tables and version > FORMAT:
                raise InputError(
                    f"{self._label}: format {version} needs a newer gridswap; this one reads {FORMAT}"
                )
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            upgrades = "".join(_UPGRADES[version if tables else 0 :])
            db.executescript(f"BEGIN EXCLUSIVE; {upgrades} PRAGMA user_version = {FORMAT}; COMMIT;")
        except sqlite3.Error as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            cause = "another coordinator is using it" if busy else f"not usable as a journal ({error})"
            raise InputError(f"{self._label}: {cause}") from error

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._db:
                yield self._db
        except sqlite3.OperationalError as error:
            raise OSError(f"{self._label}: {error}") from error

    def _read(self, query: str, *values: object) -> list[Any]:
        try:
            with self._lock:
                return self._db.execute(query, values).fetchall()
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self._label}: damaged; {error}") from error

    def _unpack(self, kind: type[T], blob: bytes) -> T:
        try:
            return unpack(kind, blob)
        except ValueError as error:
            raise InputError(f"{self._label}: damaged; {error}") from error
