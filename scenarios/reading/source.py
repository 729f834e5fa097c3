"""A scenario as its author wrote it: the TOML document, any overrides, and the folder its paths start from."""

import copy
import re
import shutil
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import tomli_w

from online.errors import InputError
from scenarios import bundled
from scenarios.reading.currency import currency_of
from scenarios.reading.feeders import feeder_files, feeder_folder, is_opendss
from scenarios.reading.inputs.stations import read_station_currencies, read_station_rows
from scenarios.reading.schema import (
    DEMAND_KEY_NEEDS,
    FILE_KEYS,
    FORMAT,
    GRID_KEYS,
    Config,
    ProfileFile,
    StationFile,
    TableFile,
)
from scenarios.reading.validation import options_under, suggestion, validate

_MAX_BYTES = 20_000_000
_BACKSLASH_HINT = "write a path with / or in 'single quotes', since \\ is an escape in double ones"
_TOML_MISTAKES = {
    r'"[^"]*\\': _BACKSLASH_HINT,
    "[\u201c\u201d\u2018\u2019]": "use straight quotes",
    "\u00a0": "it has a no-break space, as copied text may; type a plain one",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?!:)": "a time needs its seconds, as in 2026-01-05T08:00:00",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*(?!true|false)[^\W\d]": "put text in quotes",
}
_DEMAND_SOURCES = ("trace", "per_hour", "count")


@dataclass(frozen=True)
class Source:
    label: str
    """The name by which error messages call the scenario."""
    document: dict[str, Any]
    folder: Path
    notes: tuple[str, ...] = ()
    """What was assumed in reading a station file that an override has put into the document."""

    @classmethod
    def read(cls, name: str | Path) -> "Source":
        """Read a TOML file, or the bundled scenario of this name."""
        path = Path(name)
        if not path.is_file():
            if str(name) not in (known := bundled.scenarios()):
                beside = map(str, path.parent.glob("*.toml"))
                as_file = str(name).removesuffix(".toml") + ".toml"
                near = suggestion(str(name), known) or suggestion(as_file, beside)
                hint = near or f"the bundled ones are {', '.join(known)}"
                raise InputError(f"{name}: no such scenario file or bundled scenario; {hint}")
            path = known[str(name)]
        try:
            if path.stat().st_size > _MAX_BYTES:
                raise InputError(f"{name}: over {_MAX_BYTES // 10**6} MB, too large for a scenario")
            text = _decode(path.read_bytes(), str(name))
            document = tomllib.loads(text)
        except OSError as error:
            raise InputError(f"{name}: {error.strerror}") from error
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{name}: not valid TOML: {error}{_toml_hint(str(error), text)}") from error
        return cls(str(name), document, path.resolve().parent)

    @property
    def name(self) -> str:
        return Path(self.label).stem

    def override(self, settings: Mapping[str, Any]) -> "Source":
        """Return a copy with each `table.key` set. A path is looked for in the working folder first."""
        document, notes = copy.deepcopy(self.document), list(self.notes)
        # A station file's reading options must all be known before any of its rows is changed.
        for key, value in sorted(settings.items(), key=lambda item: _changes_stations(*item)):
            value = str(value) if isinstance(value, Path) else copy.deepcopy(value)
            if {key, key.removesuffix(".file")} & {*FILE_KEYS} and isinstance(value, str) and Path(value).exists():
                value = str(Path(value).resolve())
            table, _, name = key.partition(".")
            if table == "demand" and name in _DEMAND_SOURCES and isinstance(demand := document.get(table), dict):
                # A new source of requests replaces the old one, and the keys that only the old one uses.
                others = {k for k, source in DEMAND_KEY_NEEDS.items() if name not in source} | {*_DEMAND_SOURCES}
                document[table] = {k: v for k, v in demand.items() if k not in others or f"demand.{k}" in settings}
            if key == "grid" and value is None:
                for other in GRID_KEYS:
                    _assign(document, other.split("."), None, key)
            _expand_file_key(document, key, value)
            if _changes_stations(key, value):
                self._inline_stations(document, notes)
            _assign(document, key.split("."), value, key)
        return replace(self, document=document, notes=tuple(notes))

    def _inline_stations(self, document: dict[str, Any], notes: list[str]) -> None:
        """Put the rows of a station file into the document, where their keys can be set."""
        stations = document.get("stations")
        if isinstance(stations, str | dict):
            table = validate(StationFile, stations, f"{self.label}: stations")
            path, found = self.path("stations", table.file), list[str]()
            tariff = document.get("tariff")
            lenient = "grid" in document and tariff is None
            with options_under("stations"):
                rows = read_station_rows(path, table, found, bus=table.bus, need_bus=False, lenient=lenient)
            # The rows have no units, so the currency of their prices is kept in the tariff.
            if isinstance(tariff, dict) and isinstance(stated := tariff.get("currency"), str | None):
                label = currency_of(self.label, stated, read_station_currencies(path, table))
                tariff.update({"currency": label} if label else {})
            document["stations"] = [row for _, row in rows]
            notes += [note.replace(str(path), path.name) for note in found]

    def config(self) -> Config:
        document = dict(self.document)
        version = document.get("format", FORMAT)
        if type(version) is int and version > FORMAT:
            raise InputError(f"{self.label}: format {version} needs a newer gridswap; this one reads {FORMAT}")
        if "stations_file" in document:
            raise InputError(f"{self.label}: unknown key stations_file; did you mean stations?")
        stations = document.get("stations")
        if isinstance(stations, str) or (isinstance(stations, dict) and "file" in stations):
            document["stations_file"] = document.pop("stations")
        return validate(Config, document, self.label)

    def path(self, key: str, value: str) -> Path:
        """Find the file that a key names: beside the scenario if it is there, else a bundled or downloaded one."""
        path = self.folder / Path(value).expanduser()
        if not path.exists() and "\\" in value:
            path = self.folder / value.replace("\\", "/")
        if path.exists():
            return path
        if key == "grid.feeder" and value in bundled.feeders():
            return bundled.feeders()[value]
        if key.removesuffix(".file") in ("demand.trace", "tariff.energy", "roads") and value in bundled.DOWNLOADS:
            return bundled.downloaded(value)
        beside = [file.name for file in path.parent.glob("*")]
        hint = suggestion(path.name, [*beside, *(bundled.feeders() if key == "grid.feeder" else ())])
        if (
            key.startswith("tariff.")
            and re.fullmatch(r"\W?-?\d*[.,]?\d+(?: ?[^\d.].*)?", value)
            and not path.suffix[1:].isalpha()
        ):
            hint = "write a price as a plain number a kWh, such as 0.25, with no quotes"
        if not value.isprintable():
            hint = _BACKSLASH_HINT
        raise InputError(f"{self.label}: {key}: no file {path}" + (f"; {hint}" if hint else ""))

    def files(self) -> Iterator[tuple[str, str]]:
        """Yield each key that names a file, with its value. The key ends in `.file` if the file has options."""
        for key in FILE_KEYS:
            value = _look_up(self.document, key)
            if isinstance(value, str):
                yield key, value
            elif isinstance(value, dict) and isinstance(value.get("file"), str):
                yield f"{key}.file", value["file"]

    def contents(self, key: str, value: str) -> list[Path]:
        """List the files that are read for a key: a single file, or all those that make up a feeder."""
        path = self.path(key, value)
        return feeder_files(path) if key == "grid.feeder" else [path]

    def flattened(self, key: str, value: str) -> bytes | None:
        """An OpenDSS model as one file, since its own files may lie anywhere. None for any other input."""
        if key != "grid.feeder" or not is_opendss(path := self.path(key, value)):
            return None
        from scenarios.reading.feeders.opendss.script import read_script

        return read_script(path).flattened()

    def without_paths(self, text: str) -> str:
        """Replace each input's path in `text` by its file name, so that a run's folder shows no local path."""
        for key, value in self.files():
            for file in self.contents(key, value):
                text = text.replace(str(file), file.name)
            if text.startswith(f"{value}: "):
                text = PureWindowsPath(value).name + text.removeprefix(value)
        return text

    def save(self, folder: Path) -> Path:
        """Write `scenario.toml` and a copy of every input into a new folder, which then stands alone."""
        folder.mkdir(parents=True)
        document = {"format": FORMAT, **copy.deepcopy(self.document)}
        for key, value in self.files():
            files, target = self.contents(key, value), folder / key.removesuffix(".file").rpartition(".")[2]
            if tables := key == "grid.feeder" and feeder_folder(self.path(key, value)):
                target /= tables.resolve().name
            target.mkdir(parents=True)
            if flattened := self.flattened(key, value):
                (target / files[0].name).write_bytes(flattened)
            else:
                for file in files:
                    shutil.copyfile(file, target / file.name)
            named = target if tables else target / files[0].name
            _assign(document, key.split("."), named.relative_to(folder).as_posix(), key)
        path = folder / "scenario.toml"
        path.write_text(tomli_w.dumps(document), encoding="utf-8")
        return path


def parse_value(text: str, key: str = "") -> Any:
    """Parse a value as TOML, or return it as plain text if it is not valid TOML, or is a bus such as 671.2."""
    if key.endswith(".bus") and re.fullmatch(r"\d+\.[1-9]\d*", text):
        return text
    try:
        document = tomllib.loads(f"value = {text}")
    except (tomllib.TOMLDecodeError, RecursionError):
        return text
    return document["value"] if len(document) == 1 else text


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Parse `--set table.key=value` arguments. An empty value becomes None, which restores the key's default."""
    parsed = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write it as table.key=value")
        parsed[key.strip()] = parse_value(text.strip(), key.strip()) if text.strip() else None
    return parsed


def _changes_stations(key: str, value: Any) -> bool:
    """Whether the key sets a value of one station or all, and not the station file or how to read it."""
    table, _, name = key.partition(".")
    return table == "stations" and bool(name) and not _is_file_option("stations", key, value)


def _is_file_option(file_key: str, key: str, value: Any) -> bool:
    option = key.removeprefix(f"{file_key}.").partition(".")[0]
    known = (ProfileFile if file_key == "grid.profile" else TableFile).model_fields
    return key.startswith(f"{file_key}.") and (option in known or (key == "stations.bus" and type(value) is dict))


def _expand_file_key(document: dict[str, Any], key: str, value: Any) -> None:
    """Turn `profile = "x.csv"` into `profile = { file = "x.csv" }` if `key` sets an option of that file."""
    for file_key in set(FILE_KEYS) - {"grid.feeder", "demand.trace", "roads.file"}:
        if _is_file_option(file_key, key, value):
            path = _look_up(document, file_key)
            if isinstance(path, str):
                _assign(document, file_key.split("."), {"file": path}, key)


def _look_up(node: Any, key: str) -> Any:
    for part in key.split("."):
        node = node.get(part) if isinstance(node, dict) else None
    return node


def _assign(node: Any, parts: list[str], value: Any, key: str) -> None:
    """Set a dotted key. In a list of tables, an id or a number from 1 picks one; any other key is set in all."""
    part, rest = parts[0], parts[1:]
    ids = [str(_look_up(item, "id")) for item in node] if isinstance(node, list) else []
    if part in ids and rest and not part.isdecimal():
        _assign(node[ids.index(part)], rest, value, key)
    elif isinstance(node, list) and part.isdecimal() and rest:
        if not 1 <= int(part) <= len(node):
            raise InputError(f"--set {key}: there are {len(node)} of these, counted from 1")
        _assign(node[int(part) - 1], rest, value, key)
    elif isinstance(node, list) and node:
        for item in node:
            _assign(item, parts, value, key)
    elif not isinstance(node, dict):
        raise InputError(f"--set {key}: what comes before {part!r} is not a table in the scenario")
    elif rest:
        if value is not None or part in node:  # An empty [tariff] or [grid] is not the same as none.
            _assign(node.setdefault(part, {}), rest, value, key)
    elif value is None:
        node.pop(part, None)
    else:
        node[part] = value


def _toml_hint(complaint: str, text: str) -> str:
    """Guess the mistake on the line that tomllib's error names."""
    found = re.search(r"line (\d+)", complaint)
    line = text.split("\n")[int(found[1]) - 1] if found else text.rpartition("\n")[2]
    return next((f"; {hint}" for mistake, hint in _TOML_MISTAKES.items() if re.search(mistake, line[:500])), "")


def _decode(data: bytes, label: str) -> str:
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{label}, line {line}: not UTF-8; save the file as UTF-8") from error
    return re.sub(r"\r\n?", "\n", text)
