"""The grid of a study: every combination of the varied keys' values, each checked before anything runs."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, TypeAlias

from online.errors import InputError
from online.operator.methods import load_method
from scenarios.reading.load import load
from scenarios.reading.source import Source, parse_value

METHOD = "scheduler.method"
MAX_RUNS = 1_000_000
_ANSWER, _CHARGING = "scheduler.answer", "scheduler.charging"
_KEY_OF_SUFFIX = {"at_once": _ANSWER, "interval": _ANSWER, "planned": _CHARGING, "immediate": _CHARGING}

Vary: TypeAlias = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class Variant:
    settings: dict[str, Any]
    """One value for each varied key."""
    source: Source


def parse_vary(options: Iterable[str], methods: str | None) -> dict[str, list[Any]]:
    """Parse each `--vary table.key=v1,v2`, and `--methods a,b`, into the values of each key."""
    vary: dict[str, list[Any]] = {}
    for option in [*options, *([] if methods is None else [f"{METHOD}={methods}"])]:
        key, equals, text = (part.strip() for part in option.partition("="))
        if not (key and equals):
            raise InputError(f"--vary {option}: write it as table.key=v1,v2")
        if key in vary:
            raise InputError(f"{key} is varied twice; give all its values in one list")
        if not all(words := [word.strip() for word in _split_values(text)]):
            raise InputError(f"{option}: one of the values is empty")
        vary[key] = [parse_value(word, key) for word in words]
    return vary


def _split_values(text: str) -> Iterator[str]:
    """Split at each comma that is outside brackets and quotes."""
    depth, quote, start = 0, "", 0
    for at, char in enumerate(text):
        if quote:
            quote = "" if char == quote else quote
        elif char in "'\"" and (depth or not text[start:at].strip()):
            quote = char
        elif char in "[{]}":
            depth += 1 if char in "[{" else -1
        elif char == "," and depth <= 0:
            yield text[start:at]
            start = at + 1
    yield text[start:]


def storable(value: Any) -> Any:
    """Convert a setting to JSON's types. TOML has no null, so a key that is set to None is left out."""
    if isinstance(value, Mapping):
        return {key: storable(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [storable(item) for item in value]
    if isinstance(value, date):
        return value.isoformat()
    if hasattr(value, "tolist"):
        return storable(value.tolist())
    return str(value) if isinstance(value, Path) else value


def combinations(vary: Vary) -> list[dict[str, Any]]:
    """List every combination of the keys' values. The last key changes fastest."""
    return [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]


def text_of(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def label_of(settings: Mapping[str, Any]) -> str:
    """Name a combination, as in `dual, network.loss=0.2`."""
    return ", ".join(text_of(v) if key == METHOD else f"{key}={text_of(v)}" for key, v in settings.items())


def variants(source: Source, vary: Vary, seeds: int = 1) -> list[Variant]:
    """Apply each combination to the scenario, and check that its keys, method and files can be loaded."""
    if (runs := seeds * prod(map(len, vary.values()))) > MAX_RUNS:
        raise InputError(f"that is {runs:,} runs; a study takes {MAX_RUNS:,}")
    for key, values in vary.items():
        if key == "seed":
            raise InputError("seed cannot be varied as a key; sweep with --seeds N, from --seed on")
        if not values:
            raise InputError(f"{key}: no values to vary it over")
        if repeated := [value for at, value in enumerate(values) if value in values[:at]]:
            raise InputError(f"{key}: {text_of(repeated[0])} is given twice")
    found = [Variant(settings, source.override(_expand_suffixes(settings))) for settings in combinations(vary)]
    for method in {variant.source.config().scheduler.method for variant in found}:
        load_method(method)
    for variant in {tuple(variant.source.files()): variant for variant in found}.values():
        load(variant.source)
    return found


def default_methods(source: Source, first: str | None = None) -> list[str]:
    """The methods to compare if none is named: `first` or `dual` in both ways of answering, and the baselines."""
    name, *suffixes = (first := first or "dual").split("+")
    if name == "greedy":
        name, suffixes = "dual", []
    answer = next((s for s in suffixes if _KEY_OF_SUFFIX.get(s) == _ANSWER), source.config().scheduler.answer)
    others = (suffix for suffix in suffixes if suffix != answer)
    twin = "+".join([name, "interval" if answer == "at_once" else "at_once", *others])
    return list(dict.fromkeys([first, "relaxed", "nearest", twin, "greedy"]))


def _expand_suffixes(settings: dict[str, Any]) -> dict[str, Any]:
    """Turn each suffix of the method, as in `dual+at_once+planned`, into a setting of the key that it is for."""
    written = str(settings.get(METHOD))
    method, *suffixes = written.split("+")
    expanded: dict[str, str] = {}
    for suffix in suffixes:
        if (key := _KEY_OF_SUFFIX.get(suffix)) is None:
            raise InputError(
                f"{written}: +{suffix} is unknown; +at_once or +interval sets {_ANSWER}, "
                f"and +planned or +immediate sets {_CHARGING}"
            )
        if key in expanded:
            raise InputError(f"{written} sets {key} twice; choose one")
        if key in settings:
            raise InputError(f"{written} sets {key}, which is varied as well; choose one")
        expanded[key] = suffix
    if method == "greedy" and expanded.get(_ANSWER) == "interval":
        raise InputError(f"{written}: greedy always answers at once; leave out +interval")
    return {**settings, METHOD: method, **expanded} if suffixes else settings
