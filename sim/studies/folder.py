"""What the folders of comparisons and sweeps share: a versioned marker file, the inputs, and a table."""

import json
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from online.errors import InputError
from scenarios.reading.source import Source
from sim.records.csv_writer import csv_writer, replacing
from sim.records.folder import INPUTS, in_the_way, remove
from sim.records.log import LOG_NAME
from sim.records.summary import NEWER_FIELDS
from sim.studies.variants import text_of

FORMAT = 1
COMPARE, SWEEP = "compare.json", "sweep.json"
_KINDS = {LOG_NAME: "run", COMPARE: "comparison", SWEEP: "sweep"}
_STAGING = ".inputs-partial"


def files_to_replace(folder: Path, marker: str, names: Iterable[str], *, force: bool) -> list[Path]:
    """List the files that a new study would replace. A folder that holds another kind of result is refused."""
    for other, kind in _KINDS.items():
        if other != marker and (folder / other).exists():
            raise InputError(f"{folder}: it holds a {kind}, not a {_KINDS[marker]}; choose another --out")
    return in_the_way(folder, [*names, INPUTS, "report.html", marker], marker=marker, force=force)


def start_folder(folder: Path, source: Source, old: list[Path], marker: str, document: Mapping[str, Any]) -> None:
    """Replace the `old` files with the marker and a copy of the inputs.

    The inputs are copied first, since they may be among the old files.
    """
    try:
        shutil.rmtree(folder / _STAGING, ignore_errors=True)
        source.save(folder / _STAGING)
        remove(old)
        write_marker(folder / marker, document)
        (folder / _STAGING).rename(folder / INPUTS)
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}") from error


def write_marker(path: Path, document: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(document, indent=2, allow_nan=False) + "\n")


def read_marker(path: Path, fields: Mapping[str, type]) -> dict[str, Any]:
    """Read `compare.json` or `sweep.json`, and check its format and the types of `fields`."""
    try:
        document: dict[str, Any] = json.loads(path.read_bytes())
        newer = document["format"] > FORMAT
    except FileNotFoundError:
        raise InputError(f"{path.parent}: not a {_KINDS[path.name]}, since it has no {path.name}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: damaged, or not from gridswap") from None
    if newer:
        raise InputError(f"{path}: format {document['format']} needs a newer gridswap; this one reads {FORMAT}")
    for name, kind in fields.items():
        if not isinstance(document.get(name), kind):
            raise InputError(f"{path}: damaged, or not from gridswap; it has no valid {name!r}")
    return document


def read_comparison(folder: Path) -> dict[str, Any]:
    document = read_marker(folder / COMPARE, {"runs": list, "complete": bool})
    if not all(isinstance(run, dict) and _is_plain_name(run.get("folder")) for run in document["runs"]):
        raise InputError(f"{folder / COMPARE}: damaged; a run's folder is not a plain name")
    return document


def comparison_rows(document: dict[str, Any]) -> list[dict[str, Any]]:
    return flat_rows(
        [({"label": run["label"], **run["settings"]}, run["summary"], run["error"]) for run in document["runs"]]
    )


def _is_plain_name(name: object) -> bool:
    return isinstance(name, str) and re.fullmatch(r"\w[\w.+-]*", name) is not None


def flat_rows(
    runs: Sequence[tuple[Mapping[str, Any], Mapping[str, Any] | None, str | None]],
) -> list[dict[str, Any]]:
    """Make a table row from each run's leading columns, summary and error. Each counter gets its own column."""
    counters: dict[str, set[str]] = {}
    for _, summary, _ in runs:
        for name, value in (summary or {}).items():
            if isinstance(value, dict):
                counters.setdefault(name, set()).update(value)
    rows = []
    for leading, summary, error in runs:
        row = dict(leading)
        for name, value in (summary or {}).items():
            if name in counters:
                row |= {f"{name}.{what}": value.get(what, 0) for what in sorted(counters[name])}
            else:
                row[name] = "; ".join(value) if isinstance(value, list) else value
        # The newer columns go last, so that the others stand where scripts for 0.1.0 expect them.
        last = {name: row.pop(name) for name in NEWER_FIELDS if name in row}
        rows.append(row | {"error": error} | last)
    return rows


def header_of(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the columns of the longest row, since the row of a failed run has fewer."""
    return max((list(row) for row in rows), key=len, default=[])


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    header = header_of(rows)
    with csv_writer(path, header) as write:
        for row in rows:
            write(text_of(v) if isinstance(v, bool | list | dict) else v for v in map(row.get, header))
