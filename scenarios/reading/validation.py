"""Validate data against a pydantic model, and report a failure in one short line that names the key."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from online.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def suggestion(word: str, known: Iterable[str]) -> str | None:
    """Return "did you mean ...?" with the known name that is closest to `word`, or None if none is close."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5)
    return f"did you mean {by_lower[close[0]]}?" if close else None


def validate(model: type[Model], data: Any, where: str) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also makes the right one missing, and the misspelling is the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place = error["loc"]
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in place if part != "[key]")
    key = re.sub(r"\b(stations|energy)_file\b", r"\1", key)
    if error["type"] == "extra_forbidden":
        raise InputError(f"{where}: unknown key {key}; {_unknown_key_hint(model, place)}")
    if error["type"] == "missing":
        raise InputError(f"{where}: {key} is missing")
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    else:
        wanted = "should be a table" if error["type"] == "model_type" else error["msg"].removeprefix("Input ")
        cause = f"{wanted[0].lower()}{wanted[1:]} (it is {error['input']!r:.60})"
    raise InputError(f"{where}: {key}: {cause}" if key else f"{where}: {cause}")


@contextmanager
def options_under(key: str) -> Iterator[None]:
    """Add to an error that advises a reading option where in the scenario that option goes."""
    try:
        yield
    except InputError as error:
        if not re.search(r"`\w+ = |set `\w+`", str(error)):
            raise
        place = "under [demand]" if key == "demand" else f'in {key} = {{ file = "...", ... }}'
        raise InputError(f"{error} ({place})") from error


def _table_model(annotation: Any) -> type[BaseModel] | None:
    """Find the model inside an annotation such as `list[Station] | None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_model, get_args(annotation))), None)


def _unknown_key_hint(root: type[BaseModel], place: tuple[int | str, ...]) -> str:
    model, word = root, str(place[-1])
    for part in place[:-1]:
        if isinstance(part, str):
            model = _table_model(model.model_fields[part].annotation) or model
    for table, field in root.model_fields.items():
        if (section := _table_model(field.annotation)) and word in section.model_fields:
            return f"did you mean {table.removesuffix('_file')}.{word}?"
    keys = [key for key in model.model_fields if not key.endswith("_file")]
    return suggestion(word, keys) or f"the keys here are {', '.join(keys)}"
